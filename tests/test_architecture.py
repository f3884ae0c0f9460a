import ast
import doctest
import importlib
import re
from collections import Counter

import pytest

from tests.processes import ROOT, run

pytestmark = pytest.mark.current
PACKAGE = ROOT / "hyperimpute_weighted"
SOURCES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
DEFINITIONS = ast.FunctionDef | ast.ClassDef
# A room imports only from those before it.
ROOMS = [
    "catalogue",
    "rules",
    "isolation",
    "writing",
    "state",
    "numerics",
    "table",
    "weights",
    "models",
    "panel",
    "fitting",
]
ROOMS += ["sampling", "pooling", "diagnostics", "imputer", "host", "evaluation", "files", "cli"]


def test_imports_point_one_way():
    for path in SOURCES:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        room, outside = parts[0], set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                outside |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                outside.add(node.module.split(".")[0])
            elif isinstance(node, ast.ImportFrom) and node.level == len(parts):
                other = (node.module or node.names[0].name).split(".")[0]
                assert ROOMS.index(other) < ROOMS.index(room), f"{path} imports {other}"
        assert room == "host" or "hyperimpute" not in outside, path
        assert room not in ("numerics", "fitting", "panel", "weights", "models") or "pandas" not in outside, path


def test_no_private_name_of_a_library_is_used_but_the_hosts():
    nodes = [(path, node) for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]
    ours = {node.name for _, node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    ours |= {"_replace", "_asdict"}  # a named tuple's public methods
    stores = [node for _, node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    ours |= {getattr(node, "attr", None) or getattr(node, "id", None) for node in stores}
    for path, node in nodes:
        names = []
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            whole = [f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names]
            names = [part for name in whole if not name.startswith("hyperimpute.") for part in name.split(".")]
        elif isinstance(node, ast.Attribute) and path.parent.name != "host":
            names = {node.attr} - ours
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("getattr", "hasattr"):
            names = {str(getattr(node.args[1], "value", ""))} - ours
        assert not [name for name in names if name.startswith("_") and not name.endswith("__")], (path, node.lineno)


def test_a_class_name_has_one_meaning():
    trees = [ast.parse(path.read_text()) for path in SOURCES]
    counts = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_names_use_the_fields_words():
    """These say nothing, or have a usual term, which docs/glossary.md or the module's docstring gives."""
    avoided = re.compile(
        "own|found|doubts?|surprises?|misses|chances?|pulls?|curvature|rigid|wary|rehears.*|partners|stages?|scenes?|"
        "lessons?|teaching|wanted|standby|laws?|gate|offers|lens|lenses|survey|reach|steady|lonely|void|passage"
    )
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(getattr(node, "ctx", None), ast.Store) or isinstance(node, ast.arg | DEFINITIONS):
                name = next(
                    (getattr(node, field) for field in ("id", "attr", "arg", "name") if hasattr(node, field)), ""
                )
                words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
                assert not any(avoided.fullmatch(word.lower()) for word in words), (path, name)


def test_no_caller_asks_for_the_class_of_a_model_a_trainer_or_a_column_kind():
    asks = re.compile(
        r"(isinstance\(.*, |type\(\w+\) is )\w*(Model|Trainer|Member|Learner|Column|Ridge|Forest|Boosted)\b"
    )
    assert [path.name for path in SOURCES if asks.search(path.read_text())] == ["learning.py"]  # of the column kinds


def test_importing_the_package_imports_nothing_heavy(tmp_path):
    loaded = run("import json, sys, hyperimpute_weighted; print(json.dumps(list(sys.modules)))", tmp_path)
    assert not {"hyperimpute", "matplotlib", "torch", "pandas"} & set(loaded)


def test_the_docstring_examples_hold():
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in SOURCES]
    names.remove("hyperimpute_weighted.host.repairs")  # it would change this process; test_repairs.py runs it
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
