"""A folder of Parquet files, filled on a Dask cluster into a folder of the same shape."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from ..table.frames import listing
from .formats import FORMATS
from .parquet import to_frame, with_fills
from .parquet_storage import FarTimes, Reader, far_times, open_file

Filler = Callable[[pd.DataFrame], pd.DataFrame]

_PART_CELLS = 8_000_000


class Folder:
    def __init__(self, path: Path) -> None:
        self._root = path.resolve()
        # With a schema given, pyarrow lists the files and opens none.
        listed = sorted(map(Path, ds.dataset(self._root, pa.schema([]), format="parquet").files))
        self.files = list(filter(_is_parquet, listed))
        if not self.files:
            raise ValueError("This folder has no Parquet files. Name a file, or a folder of them.")
        names = open_file(first := self.files[0]).schema_arrow.names
        for file in self.files:
            if open_file(file).schema_arrow.names != names:
                raise ValueError(f"{file.name} has other columns than {first.name}. Keep one table in a folder.")
        self._far = far_times(*self.files)
        others = [str(file.relative_to(self._root)) for file in sorted({*listed} - {*self.files})]
        self.remarks = [f"left out {listing(others)}, as not Parquet"] if others else []
        self.remarks += dict.fromkeys(text for file in self.files for text in Reader(file, self._far).layout().remarks)

    def lazy_frame(self) -> Any:
        import dask.dataframe as dd

        parts = [(path, groups) for path in self.files for groups in _parts(path)]
        meta = _read_part((self.files[0], []), self._far)
        return dd.from_map(_read_part, parts, far=self._far, meta=meta, enforce_metadata=False)

    def fill(self, filler: Filler, target: Path) -> pd.DataFrame:
        """Returns the holes that each column had, and has left."""
        import dask

        shared, fill = dask.delayed(filler, traverse=False), dask.delayed(_fill_file)
        tasks = [fill(shared, path, target / path.relative_to(self._root), self._far) for path in self.files]
        counts = dask.compute(*tasks)
        return sum(counts[1:], counts[0])


def _is_parquet(path: Path) -> bool:
    """By its name too, so that a damaged part is an error and not a gap."""
    with path.open("rb") as file:
        return file.read(4) == FORMATS["parquet"].mark or path.suffix.lower() in FORMATS["parquet"].extensions


def _parts(path: Path) -> Iterator[list[int]]:
    """The file's row groups, gathered into parts that a worker can hold."""
    file, cells = open_file(path), 0
    gathered: list[int] = []
    for index in range(file.num_row_groups):
        size = file.metadata.row_group(index).num_rows * len(file.schema_arrow)
        if gathered and cells + size > _PART_CELLS:
            yield gathered
            gathered, cells = [], 0
        gathered.append(index)
        cells += size
    yield gathered


def _read_part(part: tuple[Path, list[int]], far: FarTimes) -> pd.DataFrame:
    return to_frame(Reader(part[0], far).read(part[1], use_threads=False))


def _fill_file(filler: Filler, source: Path, target: Path, far: FarTimes) -> pd.DataFrame:
    reader, counts = Reader(source, far), []
    layout = reader.layout()
    target.parent.mkdir(parents=True, exist_ok=True)
    with layout.writer(target, reader.read([]).schema) as writer:
        for groups in _parts(source):
            table = reader.read(groups, use_threads=False)
            filled = filler(holed := to_frame(table))
            layout.write(writer, with_fills(table, holed, filled), groups)
            counts.append(pd.DataFrame({"had": holed.isna().sum(), "left": filled.isna().sum()}))
    return sum(counts[1:], counts[0])
