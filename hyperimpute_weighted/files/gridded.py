"""A file whose cells are texts, from which the table is parsed."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .cells.grid import Fills, Grid
from .cells.texts import Cells, replaced, whole
from .sources import Export, Source


class Gridded(Source):
    rounds = True

    def __init__(self, grid: Grid, description: str) -> None:
        self._grid, self.description = grid, description
        self.frame, self.remarks = grid.frame(), grid.remarks

    def holes(self) -> pd.DataFrame:
        return self._grid.holes()

    def outline(self, marks: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        layout = self._grid.layout
        width = layout.width + layout.margin
        placed = marks.set_axis(layout.rows).set_axis(list(self._grid.places.values()), axis=1)
        placed = placed.reindex(index=self._grid.lines, columns=range(width), fill_value=False)
        names = [*layout.names, *[""] * width][:width]
        return placed.set_axis(names, axis=1), layout.header is not None

    def _twins(self, cells: Cells, place: int, fills: Fills) -> pa.Array:
        """Return for each fill that is a word a row that holds it, so that it can copy that cell, or else null."""
        grid = self._grid
        column = next(grid.columns[label] for label, its_place in grid.places.items() if its_place == place)
        if column.kind not in ("text", "boolean"):
            return pa.nulls(len(fills.rows), pa.int64())
        return pa.array(grid.rows, pa.int64()).take(pc.index_in(fills.texts, cells.column(place, grid.rows)))

    def _export(self, cells: Cells, texts: list[pa.Array], filled: pd.DataFrame) -> Export:
        """Return the filled table for another format. `texts` are the cells with the padding that belongs to them."""
        grid, texts = self._grid, list(map(whole, texts))
        for place, fills in grid.fills(filled).items():
            copies = texts[place].take(self._twins(cells, place, fills))
            texts[place] = replaced(texts[place], fills.rows, pc.coalesce(copies, fills.texts))
        export = Export(texts, grid.layout.header, grid.rows, [])
        for label, place in grid.places.items():
            column, values = grid.columns[label], filled[label]
            if column.holes.all():  # empty, or computed by a formula
                values = values.infer_objects() if values.notna().any() else values.astype(object)
            elif (
                column.kind == "text"
                or column.strays.any()
                or not column.keeps(cells.column(place, grid.rows[column.values.notna().to_numpy()]))
            ):
                words = texts[place].take(grid.rows).to_numpy(zero_copy_only=False)
                values = pd.Series(np.where(column.holes & values.isna().to_numpy(), None, words), dtype=object)
                export.untyped += [label] * (column.kind != "text")
            export.columns.append((label, place, values))
        return export
