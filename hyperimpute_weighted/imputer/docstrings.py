"""Put a class's numpydoc together from the descriptions that stand under its fields.

Editors read the string under a field from the source, but Python keeps no record of it. So it is read from the source
here too, for `help`. Where there is no source, as in a frozen program, the arguments are listed without descriptions.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

_PACKAGE = __name__.partition(".")[0]
_EXAMPLES = "Examples\n--------\n"
_TYPES_IN_WORDS = {
    r"Literal\[(.*?)\]": r"\1",
    r"(Mapping|dict)\[.*\]": "dict",
    r"Callable\[.*\]": "callable",
    r"Sequence\[(\w+)\]": r"list of \1",
    r"\bColumns\b": "label | list of labels",
    r"\bHashable\b": "label",
    r"\bSeed\b": "int, RandomState, Generator or None",
    r"\b(InitialStrategy|ImputationOrder)\b": "str | int",
    r"\bProbabilisticClassifier\b": "classifier",
    r"\bnp\.ndarray\b": "array",
    r" \| (?=.* \| )": ", ",
    r" \| ": " or ",
    "'": '"',
}


class Declaration(NamedTuple):
    """What the source says of an argument or a fitted attribute."""

    annotation: str = ""
    description: str = ""


def declarations(cls: type) -> dict[str, Declaration]:
    """Return the annotated attributes of a class and its bases. One that is declared anew keeps its description."""
    merged: dict[str, Declaration] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith(f"{_PACKAGE}."):
            for name, declared in _declarations_by_class(base.__module__).get(base.__name__, {}).items():
                inherited = merged.get(name, Declaration())
                merged[name] = Declaration(declared.annotation, declared.description or inherited.description)
    return merged


def full_docstring(cls: type, literal: str | None, declared: Mapping[str, Declaration], notes: str = "") -> str:
    """Return the `literal` docstring with the sections Parameters, Attributes and Notes before its Examples."""
    arguments = []
    for name, parameter in inspect.signature(cls).parameters.items():
        annotation, description = declared.get(name, Declaration())
        default = repr(parameter.default).replace("'", '"')
        arguments.append(_entry(f"{name} : {annotation}, default={default}", description))
    attributes = [
        _entry(f"{name} : {annotation}", description)
        for name, (annotation, description) in declared.items()
        if name.endswith("_") and not name.startswith("_")
    ]
    summary, heading, examples = inspect.cleandoc(literal or "").partition(_EXAMPLES)
    parts = [
        summary.strip(),
        _section("Parameters", arguments),
        _section("Attributes", attributes),
        _section("Notes", notes.splitlines()),
        heading + examples,
    ]
    return "\n\n".join(filter(None, parts))


def _entry(heading: str, description: str) -> str:
    return "\n    ".join([heading, *description.splitlines()])


def _section(title: str, entries: Iterable[str]) -> str:
    body = "\n".join(entries)
    return f"{title}\n{'-' * len(title)}\n{body}" if body else ""


@cache
def _declarations_by_class(module: str) -> dict[str, dict[str, Declaration]]:
    try:
        source = inspect.getsource(sys.modules[module])
    except (OSError, TypeError):
        return {}
    return {node.name: _declared_in(node) for node in ast.parse(source).body if isinstance(node, ast.ClassDef)}


def _declared_in(node: ast.ClassDef) -> dict[str, Declaration]:
    declared = {}
    for statement, following in pairwise([*node.body, ast.Pass()]):
        if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
            description = ""
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                description = inspect.cleandoc(str(following.value.value))
            declared[statement.target.id] = Declaration(_readable(statement.annotation), description)
        elif isinstance(statement, ast.FunctionDef) and statement.name.endswith("_") and statement.returns:
            # A fitted attribute may be a property, as `classes_` is.
            declared[statement.name] = Declaration(_readable(statement.returns), ast.get_docstring(statement) or "")
    return declared


def _readable(annotation: ast.expr) -> str:
    """Return an annotation in numpydoc's manner: `Literal['a'] | Sequence[int]` is `"a" or list of int`."""
    text = ast.unparse(annotation)
    for pattern, words in _TYPES_IN_WORDS.items():
        text = re.sub(pattern, words, text)
    return text
