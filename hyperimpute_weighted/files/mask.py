"""A table in the shape of the output, with 1 for each cell that was filled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from . import formats
from .sources import Export, Source, Target


def write_mask(source: Source, filled: pd.DataFrame, output: Target, target: Target, path: Path) -> list[str]:
    """Write the mask, and return remarks for the summary. `filled` is true for each cell that was filled."""
    marks, headed = source.outline(filled) if formats.FORMATS[output.format].surrounds else (filled, True)
    ones = [marks.iloc[:, place].to_numpy(np.int8) for place in range(marks.shape[1])]
    export = Export.of_table(
        [(str(name), pa.array(bits).cast(pa.string()), pd.Series(bits)) for name, bits in zip(marks, ones, strict=True)]
    )
    export.columns = [
        (label if label and list(marks).count(label) == 1 else f"{label} ({place + 1})".lstrip(), place, values)
        for label, place, values in export.columns
    ]
    if not headed:
        export.texts, export.header, export.rows = [texts[1:] for texts in export.texts], None, export.rows - 1
    return formats.write_export(export, target, path)
