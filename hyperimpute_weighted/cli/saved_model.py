"""The imputer that `--model` names, and how a file is read for it."""

import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.options import Reading
from ..imputer.loading import load
from ..table.schema import Schema
from . import hostless


def open_model(path: Path) -> Any:
    """Return the fitted imputer that `--model` names, if the command can apply it."""
    try:
        # A file that is named as a zip must never run code, whatever is in it.
        is_zip = path.suffix.lower() == ".zip" or (path.is_file() and _starts_as_zip(path))
        imputer = load(path) if is_zip else hostless.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, ImportError, IndexError, KeyError) as error:
        raise ValueError(f"--model {path} is not a saved imputer ({error}). Make one with --save-model.") from error
    if not hasattr(imputer, "_fit_state"):
        raise ValueError(f"--model {path} is not a fitted imputer. Make one with --save-model.")
    schema = imputer._fit_state.schema
    if schema.markers or schema.indicated:
        raise ValueError(
            f"--model {path} was fitted with missing_values or add_indicator, which the command does not apply. "
            "Fit it without them, and name other spellings of a hole with --na."
        )
    return imputer


def _starts_as_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def reading_as_at_fit(reading: Reading, schema: Schema) -> Reading:
    """Return a reading that takes a column for words if it held words at `fit`, even if this file's are all digits."""
    textual = list(reading.textual)
    if schema.structure:
        for source, group_names in zip(schema.structure.groups, schema.structure.names, strict=True):
            is_column = isinstance(source, int)  # and not an index level
            if is_column and group_names and isinstance(group_names[0], str):
                textual.append(schema.labels[source])
    kinds = dict(zip(schema.labels, schema.columns, strict=True))
    kinds |= {schema.labels[place]: circle.kind for place, circle in schema.periodic.items()}
    return replace(reading, textual=tuple(textual), fitted=kinds)
