"""What `impute` does, once its options are parsed."""

import logging
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..catalogue import IMPUTERS
from ..diagnostics.findings import decided
from ..files import formats
from ..files.options import Reading
from ..files.staging import STANDARD, staged
from ..pooling.long_format import check_labels
from ..table.columns import NominalColumn, NumericColumn, UnusedColumn
from ..table.frames import listing
from . import hostless

_DEFAULT = "weighted_ice"
_MOST_LINES = 15


@dataclass
class Job:
    source: Path
    output: Path
    reading: Reading
    method: str | None
    arguments: dict[str, Any]  # those that the user gave
    draws: int | None = None
    model: Path | None = None
    scheduler: str | None = None
    long: bool = False
    analysis: dict[str, str] = field(default_factory=dict)  # the formula and the family
    report: Path | None = None
    save_model: Path | None = None
    mask: Path | None = None

    @property
    def streams(self) -> bool:
        """Whether standard output takes a file, and so not the summary."""
        return STANDARD in (self.output, *self._extras)

    @property
    def _extras(self) -> list[Path]:
        return [path for path in (self.mask, self.report, self.save_model) if path]

    @property
    def _is_folder(self) -> bool:
        return self.source != STANDARD and self.source.is_dir()

    def run(self) -> list[str]:
        """Returns the summary's lines."""
        self._check()
        outputs = [self.output]
        if self.draws and not self.long:
            stem, dot, extensions = self.output.name.partition(".")
            outputs = [self.output.with_name(f"{stem}_{draw + 1}{dot}{extensions}") for draw in range(self.draws)]
        with staged([*outputs, *self._extras]) as drafts:
            saved = _load(self.model).set_params(**self.arguments) if self.model else None
            if self._is_folder:
                imputer, lines, counts = self._folder(saved, drafts[self.output])
            else:
                imputer, lines, counts = self._file(saved, outputs, drafts)
            if self.report:
                imputer.report(drafts[self.report])
            if self.save_model:
                drafts[self.save_model].write_bytes(hostless.dumps(imputer))
        written = ["to standard output" if path == STANDARD else str(path) for path in (outputs[0], *self._extras)]
        written[1:1] = [f"up to {last}" for last in outputs[1:][-1:]]
        quality = [] if self.draws else _quality(imputer, counts, saved is not None)
        return [*quality, *lines, *_outcome(imputer, counts), f"Wrote {', '.join(written)}."]

    def _check(self) -> None:
        if self.method not in (None, *IMPUTERS):
            raise ValueError(f"--method {self.method} is unknown. Choose from {', '.join(IMPUTERS)}.")
        if self.model and (self.method or self.arguments.keys() - {"n_jobs"}):
            raise ValueError("--model applies an imputer as it was saved. Leave out --method and its arguments.")
        if self._is_folder and (self.draws or self.mask or self.output == STANDARD):
            raise ValueError("--draws, --mask and -o - need a table that fits in memory. Pass one file.")
        if self.output == STANDARD and self.draws and not self.long:
            raise ValueError("Standard output takes one file. Add --long, or name the output.")
        if not self.draws and (options := [*self.analysis, *["long"] * self.long]):
            raise ValueError(f"--{options[0]} is for multiple imputation. Say how many tables, as in --draws 20.")
        if self.long and self._is_input(self.output):
            raise ValueError("--long writes a new table, and must not overwrite the input. Name another file.")
        if self.scheduler and not self._is_folder:
            raise ValueError("--scheduler is for a folder of Parquet files.")
        if any(map(self._is_input, self._extras)):
            raise ValueError("--mask, --report and --save-model must not overwrite the input. Name another file.")

    def _is_input(self, path: Path) -> bool:
        return STANDARD not in (path, self.source) and path.exists() and path.samefile(self.source)

    def _new_imputer(self, **more: Any) -> Any:
        return hostless.imputer_class(self.method or _DEFAULT)(**self.arguments, **more)

    def _file(self, saved: Any, outputs: list[Path], drafts: dict[Path, Path]) -> tuple[Any, list[str], pd.DataFrame]:
        named = [label for name in ("exclude", "groups") for label in self.arguments.get(name, ())]
        reading = replace(self.reading, textual=tuple(named), time=self.arguments.get("time"))
        source = formats.open_source(self.source, _as_fitted(reading, saved) if saved else reading)
        targets = [
            replace(formats.target_for(name, source, self.source, not self.long), long=self.long) for name in outputs
        ]
        mask = self.mask and formats.target_for(self.mask, source, self.source, copy=False)
        remarks = [*source.remarks, *(remark for target in targets for remark in source.check(target))]
        if self.long:
            check_labels(list(source.frame.columns))
        # Text rounds a fill to its column's places, and a formula must start from the parts as they will be written.
        precision = "observed" if "derived" in self.arguments and source.rounds else None
        imputer, frame = saved or self._new_imputer(precision=precision), source.frame
        if self.draws:
            tables = (saved or imputer.fit(frame)).impute_multiple(frame, self.draws, **self.analysis)
        else:
            tables = [saved.transform(frame) if saved else imputer.fit_transform(frame)]
        if self.long:
            from ..files.long import write_long

            remarks += write_long(source, tables, targets[0], drafts[self.output])
        else:
            for name, target, table in zip(outputs, targets, tables, strict=True):
                remarks += formats.write(source, table, target, drafts[name])
        holes = source.holes()
        if self.mask and mask:
            from ..files.mask import write_mask

            remarks += write_mask(source, holes & tables[0].notna(), targets[0], mask, drafts[self.mask])
        lines = [f"Read {len(frame):,} rows x {frame.shape[1]} columns: {source.description}."]
        lines += [f"Note: {remark}." for remark in dict.fromkeys(remarks)]
        return imputer, lines, pd.DataFrame({"had": holes.sum(), "left": (holes & tables[0].isna()).sum()})

    def _folder(self, saved: Any, draft: Path) -> tuple[Any, list[str], pd.DataFrame]:
        from ..files import folders

        folder = folders.Folder(self.source, self.reading.na)
        with _cluster(self.scheduler, self.arguments.get("n_jobs")):
            imputer = saved or self._new_imputer().fit(folder.lazy_frame())
            counts = folder.fill(imputer._filler(), draft)
        lines = [f"Read {len(folder.files):,} Parquet file(s) of {len(counts)} columns, with Dask."]
        return imputer, [*lines, *(f"Note: {remark}." for remark in folder.remarks)], counts


@contextmanager
def _cluster(scheduler: str | None, n_jobs: int | None) -> Iterator[None]:
    try:
        from dask.distributed import Client, KilledWorker
    except ImportError as error:
        raise ValueError("A folder needs Dask. Install this package with its extra: pip install '.[dask]'") from error
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": logging.ERROR}
    with Client(scheduler) if scheduler else Client(n_workers=n_jobs if n_jobs and n_jobs > 0 else None, **local):
        try:
            yield
        except KilledWorker as error:
            raise ValueError("Workers kept dying on one part. Give them more memory, or smaller row groups.") from error


def _load(path: Path) -> Any:
    try:
        imputer = hostless.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, ImportError, IndexError, KeyError) as error:
        raise ValueError(f"--model {path} is not a saved imputer ({error}). Make one with --save-model.") from error
    if not hasattr(imputer, "_fit_state"):
        raise ValueError(f"--model {path} is not a fitted imputer. Make one with --save-model.")
    if imputer._fit_state.schema.markers or imputer._fit_state.schema.indicated:
        raise ValueError(
            f"--model {path} was fitted with missing_values or add_indicator, which the command does not apply. "
            "Fit it without them, and name other spellings of a hole with --na."
        )
    return imputer


def _as_fitted(reading: Reading, imputer: Any) -> Reading:
    """A column that held words at `fit` must be read so, even if this file's happen to be all digits."""
    schema = imputer._fit_state.schema
    groups = zip(schema.structure.groups, schema.structure.names, strict=True) if schema.structure else ()
    words = [
        schema.labels[place] for place, own in groups if isinstance(place, int) and own and isinstance(own[0], str)
    ]
    fitted = dict(zip(schema.labels, schema.columns, strict=True))
    return replace(reading, textual=(*reading.textual, *words), fitted=fitted)


def _quality(imputer: Any, counts: pd.DataFrame, saved: bool) -> list[str]:
    """A line for each column that was filled. Of many, the worst."""
    filled = set(counts.index[counts["had"] > 0])
    found = [quality for quality in imputer._fit_state.findings().qualities() if quality.label in filled]
    if not found:
        return []
    found.sort(key=lambda quality: -quality.summary.error / (quality.summary.baseline_error or 1))
    count = max(_MOST_LINES, sum(quality.no_better for quality in found))
    lines = [f"Expected error of the fills{', as on the table that the model was fitted to' * saved}, worst first:"]
    lines += [f"  {own.label}: {own.shown(own.summary.error)}, {own.verdict}" for own in found[:count]]
    return lines + [f"  and {len(found) - count} better; see --report"] * (len(found) > count)


def _has_one_value(kind: Any) -> bool:
    return (
        len(kind.levels) == 1
        if isinstance(kind, NominalColumn)
        else isinstance(kind, NumericColumn) and kind.low == kind.high
    )


def _outcome(imputer: Any, counts: pd.DataFrame) -> list[str]:
    filled, schema = counts["had"] - counts["left"], imputer._fit_state.schema
    names = list(filled.index[filled > 0])
    lines = [
        f"Filled {filled.sum():,} holes with {imputer.name()}, in {listing(names)}." if names else "Filled nothing."
    ]
    reasons = {"empty": "it has no value", "text": "it is free text; see --categorical", "excluded": "it is excluded"}
    reasons |= {"compound": "it holds lists, records or the like", "in groups": "a row's group is not guessed"}
    why = {
        label: reasons[kind.reason]
        for label, kind in zip(schema.labels, schema.columns, strict=True)
        if isinstance(kind, UnusedColumn)
    }
    why |= {schema.labels[place]: "its formula has no value there" for place in schema.rules.derived}
    why = {schema.labels[place]: "it does not apply there" for place in schema.rules.where} | why
    for label, left in counts["left"][counts["left"] > 0].items():
        lines.append(f"Left {left:,} holes in {label!r}: {why[label]}.")
    pairs = zip(schema.labels, schema.columns, strict=True)
    if lone := [label for label, kind in pairs if label in names and _has_one_value(kind)]:
        lines.append(f"Note on {listing(lone)}: one value fills every hole. If an empty cell means no, use --exclude.")
    for label, (gate, levels) in imputer._fit_state.findings().deciders().items():
        if label in names:
            lines.append(f"Note on {label!r}: {decided(gate, levels, '--where')}.")
    return lines
