"""A folder of Parquet files, filled on a Dask cluster into a folder of the same shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from ..table.frames import listing
from .formats import FORMATS
from .parquet_storage import FarTimes, Reader, far_times, open_file
from .typed import to_frame, with_fills

Filler = Callable[[pd.DataFrame], pd.DataFrame]

_PART_CELLS = 8_000_000


@dataclass(frozen=True)
class _Shared:
    """What a part must know of the whole table."""

    far: FarTimes
    types: dict[str, pa.DataType]  # of the columns that some files have no value of, and so a type of their own for
    na: tuple[str, ...]

    def read(self, reader: Reader, groups: list[int]) -> pa.Table:
        table = reader.read(groups, use_threads=False)
        for label, kind in self.types.items():
            if (field := table.field(label)).type != kind and table[label].null_count == len(table):
                place = table.schema.get_field_index(label)
                table = table.set_column(place, field.with_type(kind), pa.nulls(len(table), kind))
        return table


class Folder:
    def __init__(self, path: Path, na: tuple[str, ...] = ()) -> None:
        self._path = path.resolve()
        # With a schema given, pyarrow lists the files and opens none.
        listed = sorted(map(Path, ds.dataset(self._path, pa.schema([]), format="parquet").files))
        self.files = list(filter(_is_parquet, listed))
        if not self.files:
            raise ValueError("This folder has no Parquet files. Name a file, or a folder of them.")
        names = open_file(first := self.files[0]).schema_arrow.names
        for file in self.files:
            if open_file(file).schema_arrow.names != names:
                raise ValueError(f"{file.name} has other columns than {first.name}. Keep one table in a folder.")
        far = far_times(*self.files)
        self._shared = _Shared(far, _types_of_values(self.files, far), na)
        others = [str(file.relative_to(self._path)) for file in sorted({*listed} - {*self.files})]
        self.remarks = [f"left out {listing(others)}, as not Parquet"] if others else []
        self.remarks += dict.fromkeys(text for file in self.files for text in Reader(file, far).storage().remarks)

    def lazy_frame(self) -> Any:
        import dask.dataframe as dd

        parts = [(path, groups) for path in self.files for groups in _parts(path)]
        meta = _read_part((self.files[0], []), self._shared)
        return dd.from_map(_read_part, parts, shared=self._shared, meta=meta, enforce_metadata=False)

    def fill(self, filler: Filler, target: Path) -> pd.DataFrame:
        """Fill every file into `target`, and return the number of holes that each column had, and has left."""
        import dask

        once, fill = dask.delayed(filler, traverse=False), dask.delayed(partial(_or_os_error, _fill_file))
        shared = dask.delayed(self._shared, traverse=False)
        outputs = [target / path.relative_to(self._path) for path in self.files]
        # The folders are made first, so that a task that outlives a failure cannot make them again once they are gone.
        _results([dask.delayed(_or_os_error)(_make_folders, {output.parent for output in outputs})])
        counts = _results([fill(once, path, output, shared) for path, output in zip(self.files, outputs, strict=True)])
        return sum(counts[1:], counts[0])


def _results(tasks: list[Any]) -> tuple[Any, ...]:
    """Compute Dask's tasks, and raise the first OSError that one has returned."""
    import dask

    results = dask.compute(*tasks)
    for result in results:
        if isinstance(result, OSError):
            raise result
    return results


def _or_os_error(task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task, and return an OSError such as a full disk's. A worker would log one that is raised, at length."""
    try:
        return task(*arguments)
    except OSError as error:
        return error


def _make_folders(folders: set[Path]) -> None:
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)


def _is_parquet(path: Path) -> bool:
    """Return whether a file is Parquet. Its name counts too, so that a damaged part is an error and not a gap."""
    with path.open("rb") as file:
        return file.read(4) == FORMATS["parquet"].mark or path.suffix.lower() in FORMATS["parquet"].extensions


def _types_of_values(files: list[Path], far: FarTimes) -> dict[str, pa.DataType]:
    """Return the type of each column that has several, but only one in the files where it has values."""
    schemas, types = [Reader(file, far).read([]).schema for file in files], {}
    for label in schemas[0].names:
        if len({schema.field(label).type for schema in schemas}) > 1:
            pairs = zip(files, schemas, strict=True)
            if len(used := {schema.field(label).type for file, schema in pairs if _has_values(file, label)}) == 1:
                types[label] = used.pop()
    return types


def _has_values(path: Path, label: str) -> bool:
    return any(batch.column(0).null_count < len(batch) for batch in open_file(path).iter_batches(columns=[label]))


def _parts(path: Path) -> Iterator[list[int]]:
    """Yield the file's row groups, gathered into parts that a worker can hold."""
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


def _read_part(part: tuple[Path, list[int]], shared: _Shared) -> pd.DataFrame:
    return to_frame(shared.read(Reader(part[0], shared.far), part[1]), shared.na)


def _fill_file(filler: Filler, source: Path, target: Path, shared: _Shared) -> pd.DataFrame:
    reader, counts = Reader(source, shared.far), []
    storage = reader.storage()
    with storage.writer(target, shared.read(reader, []).schema) as writer:
        for groups in _parts(source):
            table = shared.read(reader, groups)
            filled = filler(holed := to_frame(table, shared.na))
            storage.write(writer, with_fills(table, holed, filled), groups)
            counts.append(pd.DataFrame({"had": holed.isna().sum(), "left": filled.isna().sum()}))
    return sum(counts[1:], counts[0])
