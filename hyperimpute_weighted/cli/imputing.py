"""What the command `impute` does, once its options are parsed.

It checks that the options go together, reads the table, fits an imputer or applies a saved one, and writes the
outputs. Every output is first written as a draft, and takes its real name only when all have succeeded.
"""

import logging
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..catalogue import IMPUTERS
from ..diagnostics.first_look.finding import Finding
from ..files import formats
from ..files.options import Reading
from ..files.staging import STANDARD, atomic_outputs, overwrites, writing
from ..imputer.progress import lines_where_unwatched
from ..pooling.long_format import check_labels
from ..table.clues import signs_among_numbers
from ..table.frames import listing
from . import hostless
from .imputing_summary import Section, one_screen, outcome_lines, quality_lines, remark_lines
from .saved_model import open_model, reading_as_at_fit

_DEFAULT_METHOD = "weighted_ice"


class _ImputedSource(NamedTuple):
    """What is left to report once a file or a folder has been imputed."""

    imputer: Any  # fitted
    description: str  # a sentence on what was read
    remarks: list[str]  # from reading and writing
    counts: pd.DataFrame  # by label, the holes that a column "had", and those that are "left"


@dataclass
class Job:
    """One run of `impute`. A path that is `STANDARD` stands for standard input or output."""

    source: Path  # a file, or a folder of Parquet files
    output: Path
    reading: Reading
    method: str | None  # the imputer's name, or None for the default
    arguments: dict[str, Any]  # those of the imputer that the user gave
    draws: int | None = None  # the number of multiple imputations, or None for point fills
    model: Path | None = None  # a saved imputer, to apply in place of a new one
    scheduler: str | None = None  # the address of a Dask cluster
    long: bool = False  # whether the multiple imputations are stacked in one file
    analysis: dict[str, str] = field(default_factory=dict)  # the formula and the family
    report: Path | None = None
    save_model: Path | None = None
    mask: Path | None = None  # where to write which cells were filled
    fill_all: bool = False  # whether to fill the blanks that seem to be no missing values

    @property
    def streams(self) -> bool:
        """Whether standard output takes a file, and so cannot take the summary."""
        return STANDARD in (self.output, *self._extra_outputs)

    @property
    def _extra_outputs(self) -> list[Path]:
        return [path for path in (self.mask, self.report, self.save_model) if path]

    @property
    def _is_folder(self) -> bool:
        return self.source != STANDARD and self.source.is_dir()

    def run(self) -> list[str]:
        """Write all outputs, and return the lines of the summary."""
        self._check()
        outputs = self._table_outputs()
        with atomic_outputs([*outputs, *self._extra_outputs]) as drafts:
            saved = open_model(self.model).set_params(**self.arguments) if self.model else None
            if self._is_folder:
                imputed = self._impute_folder(saved, drafts[self.output])
            else:
                imputed = self._impute_file(saved, outputs, drafts)
            if self.report:
                with writing(self.report):
                    notes = [imputed.description, *(f"{remark}." for remark in imputed.remarks)]
                    drafts[self.report].write_bytes(imputed.imputer._report_page(notes=notes, spell=Finding.as_options))
            if self.save_model:
                with writing(self.save_model):
                    is_zip = self.save_model.suffix.lower() == ".zip"
                    content = imputed.imputer._as_zip() if is_zip else hostless.dumps(imputed.imputer)
                    drafts[self.save_model].write_bytes(content)
        return self._summary(imputed, outputs)

    def _check(self) -> None:
        """Refuse options that do not go together."""
        if self.method not in (None, *IMPUTERS):
            raise ValueError(f"--method {self.method} is unknown. Choose from {', '.join(IMPUTERS)}.")
        if self.model and (self.method or self.fill_all or self.arguments.keys() - {"n_jobs"}):
            raise ValueError("--model applies an imputer as it was saved. Leave out --method and its arguments.")
        if self._is_folder and (self.draws or self.mask or self.output == STANDARD):
            raise ValueError("--draws, --mask and -o - need a table that fits in memory. Pass one file.")
        if self.output == STANDARD and self.draws and not self.long:
            raise ValueError("Standard output takes one file. Add --long, or name the output.")
        if not self.draws and (self.analysis or self.long):
            option = next(iter(self.analysis), "long")
            raise ValueError(f"--{option} is for multiple imputation. Say how many tables, as in --draws 20.")
        if self.long and overwrites(self.output, self.source):
            raise ValueError("--long writes a new table, and must not overwrite the input. Name another file.")
        if self.scheduler and not self._is_folder:
            raise ValueError("--scheduler is for a folder of Parquet files.")
        if any(overwrites(path, self.source) for path in self._extra_outputs):
            raise ValueError("--mask, --report and --save-model must not overwrite the input. Name another file.")

    def _table_outputs(self) -> list[Path]:
        """Return the output's path, or for separate multiple imputations out_1.csv, out_2.csv and so on."""
        if not self.draws or self.long:
            return [self.output]
        stem, dot, extensions = self.output.name.partition(".")
        return [self.output.with_name(f"{stem}_{draw + 1}{dot}{extensions}") for draw in range(self.draws)]

    def _new_imputer(self, **more_arguments: Any) -> Any:
        # Only a saved imputer will meet holes that this table has not.
        more_arguments["skip_complete"] = "auto" if self.save_model else True
        arguments = {"where": {} if self.fill_all else "auto", **self.arguments, **more_arguments}
        imputer = hostless.imputer_class(self.method or _DEFAULT_METHOD)(**arguments)
        if "where" in self.arguments and not self.fill_all:
            imputer._adds_sure_rules = True
        return imputer

    def _impute_file(self, saved: Any, outputs: list[Path], drafts: dict[Path, Path]) -> _ImputedSource:
        """Impute a table in memory, and write it and any mask. `saved` is a fitted imputer, or None."""
        source = formats.open_source(self.source, self._reading_for(saved))
        # What cannot be written should fail now, before the fit.
        targets = [
            replace(formats.target_for(path, source, self.source, not self.long), long=self.long) for path in outputs
        ]
        mask_target = formats.target_for(self.mask, source, self.source, copy=False) if self.mask else None
        remarks = list(source.remarks)
        for target in targets:
            remarks += source.check(target)
        if self.long:
            check_labels(list(source.frame.columns))

        with lines_where_unwatched():
            imputer, tables = self._imputed_tables(saved, source.frame, source.rounds)

        if self.long:
            from ..files.long import write_long

            with writing(self.output):
                remarks += write_long(source, tables, targets[0], drafts[self.output])
        else:
            for path, target, table in zip(outputs, targets, tables, strict=True):
                with writing(path):
                    remarks += formats.write(source, table, target, drafts[path])
        holes = source.holes()
        if self.mask and mask_target:
            from ..files.mask import write_mask

            with writing(self.mask):
                remarks += write_mask(source, holes & tables[0].notna(), targets[0], mask_target, drafts[self.mask])

        n_rows, n_columns = source.frame.shape
        description = f"Read {n_rows:,} rows x {n_columns} columns: {source.description}."
        counts = pd.DataFrame({"had": holes.sum(), "left": (holes & tables[0].isna()).sum()})
        return _ImputedSource(imputer, description, list(dict.fromkeys(remarks)), counts)

    def _reading_for(self, saved: Any) -> Reading:
        """Return how to read the file, given what the arguments or a saved imputer say of its columns."""
        textual = (*self.arguments.get("exclude", ()), *self.arguments.get("groups", ()))
        reading = replace(self.reading, textual=textual, time=self.arguments.get("time"))
        return reading_as_at_fit(reading, saved._fit_state.schema) if saved else reading

    def _imputed_tables(self, saved: Any, frame: pd.DataFrame, file_rounds: bool) -> tuple[Any, list[pd.DataFrame]]:
        """Return the fitted imputer, and its one filled table or its multiple imputations."""
        # Text rounds a fill to its column's decimals, and rules and periods must see it as it will be written.
        precision = (
            "observed"
            if self.arguments.keys() & {"derived", "constraints", "censored", "periodic"} and file_rounds
            else None
        )
        imputer = saved or self._new_imputer(precision=precision, **self._without_spoiled_numbers(frame))
        if not self.draws:
            return imputer, [imputer.transform(frame) if saved else imputer.fit_transform(frame)]
        if not saved:
            formula = self.analysis.get("formula", "")
            imputer._analysed_labels = tuple(
                one for one in frame if re.search(rf"(?<!\w){re.escape(one)}(?!\w)", formula)
            )
            imputer.fit(frame)
        return imputer, imputer.impute_multiple(frame, self.draws, **self.analysis)

    def _without_spoiled_numbers(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Return the argument that excludes the complete columns in which a sign such as ":" stands among numbers.

        They were read as text, and as categories of many levels would slow the fit down for nothing.
        """
        named = {*self.reading.nominal, *self.arguments.get("groups", ()), *self.arguments.get("exclude", ())}
        signs = {label: signs_among_numbers(series) for label, series in frame.items() if label not in named}
        spoiled = [label for label in signs if signs[label] and frame[label].notna().all()]
        if not spoiled:
            return {}
        options = " ".join(
            f"--na {shlex.quote(sign)}" for sign in sorted({one for label in spoiled for one in signs[label]})
        )
        warnings.warn(
            f"{listing(spoiled, 4)} held numbers beside a sign, and were not used. If it is a hole, pass {options}",
            stacklevel=2,
        )
        return {"exclude": [*self.arguments.get("exclude", ()), *spoiled]}

    def _impute_folder(self, saved: Any, draft: Path) -> _ImputedSource:
        """Impute a folder of Parquet files part by part, with Dask. `saved` is a fitted imputer, or None."""
        from ..files import folders

        folder = folders.Folder(self.source, self.reading.na)
        with _cluster(self.scheduler, self.arguments.get("n_jobs")):
            imputer = saved or self._new_imputer().fit(folder.lazy_frame())
            with writing(self.output):
                counts = folder.fill(imputer._filler(), draft)
        description = f"Read {len(folder.files):,} Parquet file(s) of {len(counts)} columns, with Dask."
        return _ImputedSource(imputer, description, list(folder.remarks), counts)

    def _summary(self, imputed: _ImputedSource, outputs: list[Path]) -> list[str]:
        findings = imputed.imputer._fit_state.findings()
        lines: list[str | Section] = []
        if not self.draws:
            lines += quality_lines(findings, imputed.counts, from_saved_model=self.model is not None)
        lines.append(imputed.description)
        lines.append(remark_lines(imputed.remarks))
        lines += outcome_lines(findings, imputed.counts, imputed.imputer.name())

        written = [_output_name(outputs[0])]
        if len(outputs) > 1:
            written.append(f"up to {outputs[-1]}")
        written += map(_output_name, self._extra_outputs)
        lines.append(f"Wrote {', '.join(written)}.")
        return one_screen(lines)


def _output_name(path: Path) -> str:
    return "to standard output" if path == STANDARD else str(path)


@contextmanager
def _cluster(scheduler: str | None, n_jobs: int | None) -> Iterator[None]:
    """Run Dask's tasks on the user's scheduler, or else on a cluster of single-threaded workers on this machine."""
    try:
        from dask.distributed import Client, KilledWorker
    except ImportError as error:
        raise ValueError("A folder needs Dask. Install this package with its extra: pip install '.[dask]'") from error
    if scheduler:
        client = Client(scheduler)
    else:
        client = Client(
            n_workers=n_jobs if n_jobs and n_jobs > 0 else None,
            host="127.0.0.1",
            dashboard_address=None,
            threads_per_worker=1,
            silence_logs=logging.ERROR,
        )
    with client:
        try:
            yield
        except KilledWorker as error:
            raise ValueError("Workers kept dying on one part. Give them more memory, or smaller row groups.") from error
