"""The text of a regression formula: patsy's spellings in formulaic's, and the Python code within a factor."""

import ast
import re
from collections.abc import Container, Iterator
from typing import Any

_PATSY_QUOTE = re.compile(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""")  # Q("a name"), which formulaic writes in backticks
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_STRING_OR_QUOTED_NAME = re.compile(rf"{_STRING}|`([^`]+)`")
_TOKEN = re.compile(rf"{_STRING}|`[^`]+`|[\w.]+|.", re.DOTALL)


def in_formulaics_syntax(text: str, columns: Container[str]) -> str:
    """Return a formula with backticks for Q(), and with I() around the attributes that formulaic cannot read bare.

    >>> in_formulaics_syntax("y ~ (day.dt.month + Q('a b')) * z.abs().clip(1)", ["day", "z"])
    'y ~ (I(day.dt.month) + `a b`) * I(z.abs().clip(1))'
    """
    tokens = _TOKEN.findall(_PATSY_QUOTE.sub(r"`\2`", text))
    pieces = []
    start = 0
    while start < len(tokens):
        end = _end_of_factor(tokens, start)
        factor = "".join(tokens[start:end])
        is_attribute = end == start + 1 and factor not in columns and factor.partition(".")[0] in columns
        is_chained = end > start + 1 and _has_outer_attribute(tokens[start:end])
        pieces.append(f"I({factor})" if is_attribute or is_chained else factor)
        start = end
    return "".join(pieces)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Return the stripped pieces between the occurrences of a character that no bracket or quote encloses."""
    pieces = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += _depth_change(token)
        if depth == 0 and token == separator:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def _end_of_factor(tokens: list[str], start: int) -> int:
    """Return the index after a token, or after a name with all its calls, subscripts and attributes."""
    if not re.match(r"[^\W\d]|[`{]", tokens[start]):
        return start + 1
    depth = _depth_change(tokens[start])
    end = start + 1
    while end < len(tokens) and (depth > 0 or tokens[end].startswith(("(", "[", "."))):
        depth += _depth_change(tokens[end])
        end += 1
    return end


def _has_outer_attribute(tokens: list[str]) -> bool:
    depth = 0
    for token in tokens:
        depth += _depth_change(token)
        if depth == 0 and token.startswith("."):
            return True
    return False


def _depth_change(token: str) -> int:
    return {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}.get(token, 0)


def variables_in(terms: Any) -> Iterator[str]:
    """Yield every variable in formulaic's terms. Its own list lacks the arguments of splines and the like."""
    for term in terms:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                yield factor.expr
            elif factor.eval_method.value == "python":
                code = FactorCode(factor.expr)
                yield from code.names(code.tree)


def functions_in(terms: Any) -> Iterator[str]:
    """Yield every function that formulaic's terms call by a bare name."""
    for term in terms:
        for factor in term.factors:
            if factor.eval_method.value == "python":
                for node in ast.walk(FactorCode(factor.expr).tree):
                    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                        yield node.func.id


class FactorCode:
    """The syntax tree of a factor, in which an identifier stands in for each name in backticks."""

    def __init__(self, text: str) -> None:
        self._quoted: dict[str, str] = {}
        self.tree = ast.parse(_STRING_OR_QUOTED_NAME.sub(self._stand_in, text).strip(), mode="eval").body

    def name_of(self, identifier: str) -> str:
        """Return the name that an identifier in the tree stands for."""
        return self._quoted.get(identifier, identifier)

    def identifiers(self, node: ast.expr) -> list[str]:
        """Return the variables that a part reads. A function that it calls is none, and nor is a lambda's argument."""
        nodes = list(ast.walk(node))
        functions = [call.func for call in nodes if isinstance(call, ast.Call)]
        names = [name for name in nodes if isinstance(name, ast.Name) and name not in functions]
        local = {argument.arg for argument in nodes if isinstance(argument, ast.arg)}
        local |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        names.sort(key=lambda name: getattr(name, "col_offset", 0))
        return [name.id for name in names if name.id not in local]

    def names(self, node: ast.expr) -> list[str]:
        """Return the same variables under the user's names."""
        return [self.name_of(identifier) for identifier in self.identifiers(node)]

    def text(self, node: ast.expr) -> str:
        """Return a part as formulaic reads it."""
        text = ast.unparse(node)
        for identifier, name in self._quoted.items():
            text = text.replace(identifier, f"`{name}`")
        return text

    def _stand_in(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        identifier = f"_quoted_{len(self._quoted)}_"
        self._quoted[identifier] = match[1]
        return f" {identifier} "
