"""What `impute` does, once its options are parsed."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..isolation import quiet_import
from ..table.columns import Category
from ..table.frames import listing
from . import folders
from .options import Reading
from .sources import open_source
from .staging import staged

METHODS = ("weighted_ice", "weighted_blend", "weighted_missforest", "weighted_mlp", "weighted_hyperimpute")


@dataclass
class Job:
    source: Path
    output: Path
    reading: Reading
    method: str | None
    arguments: dict[str, Any]  # those that the user gave
    draws: int | None = None
    report: Path | None = None
    save_model: Path | None = None
    model: Path | None = None
    scheduler: str | None = None

    def run(self) -> list[str]:
        """Returns the summary's lines."""
        self._check()
        outputs = [self.output]
        if self.draws:
            stem, dot, extensions = self.output.name.partition(".")
            outputs = [self.output.with_name(f"{stem}_{draw + 1}{dot}{extensions}") for draw in range(self.draws)]
        extras = [path for path in (self.report, self.save_model) if path]
        with staged([*outputs, *extras]) as drafts:
            saved = _load(self.model).set_params(**self.arguments) if self.model else None
            if self.source.is_dir():
                imputer, lines, counts = self._folder(saved, drafts[self.output])
            else:
                imputer, lines, counts = self._file(saved, {name: drafts[name] for name in outputs})
            if self.report:
                imputer.report(drafts[self.report])
            if self.save_model:
                drafts[self.save_model].write_bytes(pickle.dumps(imputer))
        written = [*map(str, outputs[:1]), *(f"up to {last}" for last in outputs[1:][-1:]), *map(str, extras)]
        return [*lines, *_outcome(imputer, counts), f"Wrote {', '.join(written)}."]

    def _check(self) -> None:
        if self.method not in (None, *METHODS):
            raise ValueError(f"--method {self.method} is unknown. Choose from {', '.join(METHODS)}.")
        if self.model and (self.method or self.arguments.keys() - {"n_jobs"}):
            raise ValueError("--model applies an imputer as it was saved. Leave out --method and its arguments.")
        if self.source.is_dir() and self.draws:
            raise ValueError("--draws needs a table that fits in memory. Pass one file.")
        if self.scheduler and not self.source.is_dir():
            raise ValueError("--scheduler is for a folder of Parquet files.")
        if any(path and path.resolve() == self.source.resolve() for path in (self.report, self.save_model)):
            raise ValueError("--report and --save-model must not overwrite the input. Name another file.")

    def _new_imputer(self) -> Any:
        with quiet_import():
            from ..host.registry import build_imputer

        arguments = dict(self.arguments)
        return build_imputer(self.method or METHODS[0], arguments.pop("random_state", 0), **arguments)

    def _file(self, saved: Any, drafts: dict[Path, Path]) -> tuple[Any, list[str], pd.DataFrame]:
        textual = (*self.arguments.get("exclude", ()), *(_word_columns(saved) if saved else ()))
        source = open_source(self.source, replace(self.reading, textual=textual))
        imputer, frame = saved or self._new_imputer(), source.frame
        if self.draws:
            tables = (saved or imputer.fit(frame)).impute_multiple(frame, self.draws)
        else:
            tables = [saved.transform(frame) if saved else imputer.fit_transform(frame)]
        for (name, draft), table in zip(drafts.items(), tables, strict=True):
            source.write(table, name, draft)
        holes = source.holes()
        lines = [f"Read {len(frame):,} rows x {frame.shape[1]} columns: {source.description}."]
        lines += [f"Note: {remark}." for remark in source.remarks]
        return imputer, lines, pd.DataFrame({"had": holes.sum(), "left": (holes & tables[0].isna()).sum()})

    def _folder(self, saved: Any, draft: Path) -> tuple[Any, list[str], pd.DataFrame]:
        files = folders.files_in(self.source)
        with folders.cluster(self.scheduler, self.arguments.get("n_jobs")):
            imputer = saved or self._new_imputer().fit(folders.lazy_frame(files))
            counts = folders.fill_folder(imputer._filler(), files, self.source, draft)
        return imputer, [f"Read {len(files):,} Parquet file(s) of {len(counts)} columns, with Dask."], counts


def _load(path: Path) -> Any:
    try:
        imputer = pickle.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, ImportError, IndexError, KeyError) as error:
        raise ValueError(f"--model {path} is not a saved imputer ({error}). Make one with --save-model.") from error
    if not hasattr(imputer, "_fit_state"):
        raise ValueError(f"--model {path} is not a fitted imputer. Make one with --save-model.")
    return imputer


def _word_columns(imputer: Any) -> list[str]:
    """Those that held words at `fit`, and must be read so even if this file's happen to be all digits."""
    schema = imputer._fit_state.schema
    pairs = zip(schema.labels, schema.columns, strict=True)
    return [label for label, column in pairs if isinstance(column, Category) and isinstance(column.levels[0], str)]


def _outcome(imputer: Any, counts: pd.DataFrame) -> list[str]:
    filled, schema = counts["had"] - counts["left"], imputer._fit_state.schema
    names = list(filled.index[filled > 0])
    lines = [
        f"Filled {filled.sum():,} holes with {imputer.name()}, in {listing(names)}." if names else "Filled nothing."
    ]
    reasons = {"empty": "it has no value", "text": "it is free text; see --categorical", "excluded": "it is excluded"}
    kinds = dict(zip(schema.labels, schema.columns, strict=True))
    for label, left in counts["left"][counts["left"] > 0].items():
        lines.append(f"Left {left:,} holes in {label!r}: {reasons[kinds[label].reason]}.")
    return lines
