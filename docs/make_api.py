"""Write docs/api.md from the docstrings: `python -m docs.make_api`. It picks up whatever is public."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import griffe

import hyperimpute_weighted as package
from hyperimpute_weighted.catalogue import IMPUTERS, PREDICTORS

PAGE = Path(__file__).with_name("api.md")
IMPUTER_CLASSES = [getattr(package, name) for name in IMPUTERS.values()]
PREDICTION_CLASSES = [getattr(package, plugin.class_name) for plugin in PREDICTORS.values() if plugin.model.listed]
FUNCTIONS = [getattr(package, name) for name in package.__all__ if inspect.isfunction(getattr(package, name))]

_INTRODUCTION = """\
<!-- Written from the docstrings by `python -m docs.make_api`. Edit those, and run it again. -->
# Reference

A *hole* is a missing value, a *fill* is its imputed value, and the *host* is HyperImpute. [The glossary](glossary.md)
has the other terms. `help(...)` shows the same text, with an example for every class and method.

[Imputers](#imputers) ([arguments](#arguments-of-every-imputer), [methods](#methods), [limits](#limits)) ·
[Prediction plugins](#prediction-plugins) · [Functions](#functions)"""
_OF_IMPUTERS = """\
The classes import from `hyperimpute_weighted`. Each takes its host twin's arguments in the same order, and ours by
keyword. `get_params` and `set_params` are scikit-learn's. These defaults differ between them:"""
_OF_PREDICTIONS = """\
These are the imputers' column models, as regressors and classifiers. Get one with
`Predictions(category=...).get(name)`. Importance weights reach them only inside our imputers: the host's own imputer
passes none. They are saved as [the imputers](#methods) are."""


def sections(documented: Any) -> dict[str, Any]:
    """Return the sections of a numpydoc by their kinds: "text", "parameters", "returns", "notes" and so on."""
    parsed = {}
    for section in griffe.Docstring(inspect.getdoc(documented) or "").parse("numpy", warnings=False):
        if isinstance(section, griffe.DocstringSectionAdmonition):
            parsed[str(section.title).lower()] = section.value.description
        else:
            parsed[section.kind.value] = section.value
    return parsed


def public_methods(cls: type) -> dict[str, Callable[..., Any]]:
    """Return a class's public methods that this package defines, in the order of their source."""
    methods: dict[str, Any] = {}
    for base in cls.__mro__:
        for name in vars(base):
            method = getattr(cls, name, None)
            is_ours = inspect.isroutine(method) and str(getattr(method, "__module__", "")).startswith(package.__name__)
            if is_ours and not name.startswith("_"):
                methods[name] = method
    # Those that fit and fill come before those that the host asks for.
    return dict(sorted(methods.items(), key=lambda item: ".host." in item[1].__module__))


def default_of(documented: Any, name: str) -> str | None:
    """Return an argument's default as the signature has it, or None if it has none."""
    parameter = inspect.signature(documented).parameters.get(name)
    if parameter is None or parameter.default is parameter.empty:
        return None
    return repr(parameter.default).replace("'", '"')


def _item(label: str, description: str) -> str:
    return f"- {label}:\n{textwrap.indent(description.strip(), '  ')}"


def _arguments(owners: list[Any], names: Collection[str] | None = None) -> str:
    """List the arguments with these names, or all. A default is shown if all the owners have the same."""
    items = []
    for parameter in sections(owners[0]).get("parameters", []):
        if names is None or parameter.name in names:
            defaults = {default_of(owner, parameter.name) for owner in owners}
            default = defaults.pop() if len(defaults) == 1 else None
            label = f"**`{parameter.name}`**" if default is None else f"**`{parameter.name}={default}`**"
            items.append(_item(label + _type_of(parameter), parameter.description))
    return "\n".join(items)


def _type_of(entry: Any) -> str:
    return f" ({entry.annotation})" if entry.annotation else ""


def _attributes(cls: type) -> str:
    entries = sections(cls)["attributes"]
    return "\n".join(_item(f"**`{entry.name}`**{_type_of(entry)}", entry.description) for entry in entries)


def _example(documented: Any) -> str:
    return "\n\n".join(
        f"```pycon\n{text}\n```" if kind is griffe.DocstringSectionKind.examples else text
        for kind, text in sections(documented)["examples"]
    )


def _call(function: Callable[..., Any]) -> str:
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return function.__name__ + str(inspect.Signature(parameters)).replace("'", '"')


def _function(function: Callable[..., Any], heading: str) -> Iterator[str]:
    parsed = sections(function)
    yield f"{heading} `{_call(function)}`"
    yield parsed["text"]
    items = [_arguments([function])]
    for result in parsed.get("returns", []):
        label = f"*Returns* `{result.name}`" if result.name else "*Returns*"
        items.append(_item(label + _type_of(result), result.description))
    yield "\n".join(filter(None, items))
    yield parsed.get("notes", "")


def _shared_arguments(classes: list[type]) -> list[str]:
    first, *others = (inspect.signature(cls).parameters for cls in classes)
    return [name for name in first if all(name in parameters for parameters in others)]


def _imputers() -> Iterator[str]:
    shared = _shared_arguments(IMPUTER_CLASSES)
    differing = [name for name in shared if len({default_of(cls, name) for cls in IMPUTER_CLASSES}) > 1]
    rows = [["Class", "`Imputers().get(...)`", *(f"`{name}`" for name in differing)], ["---"] * (2 + len(differing))]
    for cls in IMPUTER_CLASSES:
        link = f"[`{cls.__name__}`](#{cls.__name__.lower()})"
        rows.append([link, f"`{cls.name()}`", *(str(default_of(cls, name)) for name in differing)])
    first = IMPUTER_CLASSES[0]
    yield from ("## Imputers", _OF_IMPUTERS, "\n".join(f"| {' | '.join(row)} |" for row in rows), _example(first))

    for cls in IMPUTER_CLASSES:
        further = inspect.signature(cls).parameters.keys() - shared
        yield from (f"### `{cls.__name__}`", sections(cls)["text"], _arguments([cls], further))
    yield from ("### Arguments of every imputer", _arguments(IMPUTER_CLASSES, shared))
    yield from ("### Fitted attributes", _attributes(first))
    yield "### Methods"
    for method in public_methods(first).values():
        yield from _function(method, "####")
    yield from ("### Limits", sections(first)["notes"])


def _prediction_plugins() -> Iterator[str]:
    shared = _shared_arguments(PREDICTION_CLASSES)
    yield from ("## Prediction plugins", _OF_PREDICTIONS, _example(PREDICTION_CLASSES[0]))
    by_learner: dict[str, list[Any]] = {}
    for cls in PREDICTION_CLASSES:
        by_learner.setdefault(PREDICTORS[cls.name()].model.learner, []).append(cls)
    for classes in by_learner.values():
        yield "### " + ", ".join(f"`{cls.name()}`" for cls in classes)
        yield "Category: " + ", ".join(f'`"{cls.subtype()}"`' for cls in classes) + "."
        yield sections(classes[0])["text"]
        yield _arguments(classes, inspect.signature(classes[0]).parameters.keys() - shared)

    classifier = next(cls for cls in PREDICTION_CLASSES if cls.subtype() == "classifier")
    yield from ("### Arguments of every prediction plugin", _arguments(PREDICTION_CLASSES, shared))
    yield from ("### Fitted attributes of the prediction plugins", _attributes(classifier))
    yield "### Methods of the prediction plugins"
    of_imputers = {inspect.getdoc(method) for method in public_methods(IMPUTER_CLASSES[0]).values()}
    for method in public_methods(classifier).values():
        if inspect.getdoc(method) not in of_imputers:
            yield from _function(method, "####")


def page() -> str:
    """Return the text of docs/api.md."""
    blocks = [_INTRODUCTION, *_imputers(), *_prediction_plugins(), "## Functions"]
    for function in FUNCTIONS:
        blocks += [*_function(function, "###"), _example(function)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
