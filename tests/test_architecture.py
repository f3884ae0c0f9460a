import ast
import doctest
import importlib

import pytest

from tests.processes import ROOT, run

pytestmark = pytest.mark.current
PACKAGE = ROOT / "hyperimpute_weighted"
SOURCES = [path for path in PACKAGE.rglob("*.py") if "stubs" not in path.parts and path.name != "__init__.py"]
# A room imports only from lower levels.
LEVELS = {"state": 0, "isolation": 0, "numerics": 1, "table": 1, "pooling": 1, "weights": 2, "models": 2, "chain": 3}
LEVELS |= {"diagnostics": 4, "distributed": 4, "host": 5, "evaluation": 6, "cli": 7}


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
                assert LEVELS[other] < LEVELS[room], f"{path} imports {other}"
        assert room == "host" or "hyperimpute" not in outside, path
        assert room not in ("numerics", "chain", "weights", "models") or "pandas" not in outside, path


def test_importing_the_package_imports_nothing_heavy(tmp_path):
    loaded = run("import json, sys, hyperimpute_weighted; print(json.dumps(list(sys.modules)))", tmp_path)
    assert not {"hyperimpute", "matplotlib", "torch", "pandas"} & set(loaded)


def test_the_docstring_examples_hold():
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in SOURCES]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
