"""The `hyperimpute-weighted` command. Heavy imports wait until a command runs, so that --help answers at once."""

import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.options import Reading
from ..files.staging import STANDARD, OutputError, Stopped

app = typer.Typer(
    help="Fill the holes in a table.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


_RULE = "COLUMN=EXPRESSION"
# A file keeps its labels too, so the order of its columns does no harm.
_SAID_IN_THE_SUMMARY = ("Holes were left", "Blanks that seem", "X's columns are in another order")
_TOO_LARGE = "It does not fit in memory. Pass it as a folder of Parquet files, which is filled a part at a time."
_FORMATS = "CSV or other text, Excel, ods, SPSS, Stata, SAS, Parquet, Feather, JSON Lines or ARFF, compressed or not."
In = Annotated[Path, typer.Argument(metavar="IN", help=f"{_FORMATS} A - is standard input.")]
Na = Annotated[list[str] | None, _option("Another spelling of a hole, such as -200. Repeatable.", metavar="TEXT")]
OnlyNa = Annotated[bool, _option("Only empty cells and --na are holes, so NA can be a value.", "--only-na")]
Sep = Annotated[str | None, _option("The separator: one character, tab or space.")]
Mark = Annotated[str | None, _option("The decimal mark: . or ,")]
Encoding = Annotated[str | None, _option("The text's encoding, such as cp1252.")]
Sheet = Annotated[str | None, _option("The name of the workbook's sheet.")]
Header = Annotated[bool | None, _option("Without a header, columns are named 1, 2, ...", "--header/--no-header")]
HeaderRow = Annotated[int | None, _option("The file's row that names the columns, from 1.", metavar="N", min=1)]
Rows = Annotated[
    str | None, _option("The file's rows that are data, as in 5-40,43-. Default: detected.", metavar="RANGES")
]
DayFirst = Annotated[bool | None, _option("How to read 01/02/2024.", "--day-first/--month-first")]
Jobs = Annotated[int | None, _option("Threads, or workers.")]
Time = Annotated[str | None, _option("The column that orders the rows.", metavar="COLUMN")]
Groups = Annotated[
    list[str] | None, _option("A column that names a row's subject or series. Repeatable.", metavar="COLUMN")
]
Seed = Annotated[int | None, _option("The random seed. Default: 0.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"hyperimpute-weighted {version('hyperimpute-weighted')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, _option("Show the version.", "--version", callback=_show_version, is_eager=True)] = False,
) -> None:
    # Arrow's own allocator reserves 1 GB of addresses. Under a cap on those, OpenBLAS then waits for memory for ever.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


@app.command()
def impute(
    source: In,
    output: Annotated[Path, _option("Where to write, or -. Its extension sets the format.", "--output", "-o")],
    method: Annotated[
        str | None, _option("weighted_ice (the default), weighted_blend (most accurate), ...", metavar="NAME")
    ] = None,
    draws: Annotated[int | None, _option("Write M multiple imputations: OUT_1 and on.", metavar="M", min=1)] = None,
    long: Annotated[bool, _option("Write the table and its draws as one file, as R's mice does.", "--long")] = False,
    formula: Annotated[str | None, _option('The analysis that the draws must suit, as in "y ~ x * z".')] = None,
    family: Annotated[
        str | None, _option("Of --formula: gaussian (the default), binomial, ordinal, poisson or cox.")
    ] = None,
    mask: Annotated[Path | None, _option("Also write a table with 1 for each filled cell, and 0 elsewhere.")] = None,
    report: Annotated[Path | None, _option("Also write an HTML report.")] = None,
    save_model: Annotated[
        Path | None, _option("Also save the imputer: without code if the name ends in .zip, or else as a pickle.")
    ] = None,
    model: Annotated[
        Path | None, _option("Apply a saved imputer. Unless it is a .zip, load only files that you trust.")
    ] = None,
    gamma: Annotated[float | None, _option("The power of the weights, 0 to 1. Default: tuned.")] = None,
    propensity: Annotated[str | None, _option("logistic (the default), spline, boosted or auto.")] = None,
    strategy: Annotated[str | None, _option("What a fill is: mean (the default), median or sample.")] = None,
    spread: Annotated[float | None, _option("From least error (0) to the values' full spread (1).")] = None,
    max_iter: Annotated[int | None, _option("The most sweeps.")] = None,
    tol: Annotated[float | None, _option("Stop when fills move less than this, in standard deviations.")] = None,
    categorical: Annotated[
        list[str] | None, _option("A column to treat as a category. Repeatable.", metavar="COLUMN")
    ] = None,
    exclude: Annotated[
        list[str] | None, _option("A column to leave out and alone. Repeatable.", metavar="COLUMN")
    ] = None,
    time: Time = None,
    groups: Groups = None,
    where: Annotated[
        list[str] | None, _option("Fill a column only where this holds. Repeatable.", metavar=_RULE)
    ] = None,
    derived: Annotated[list[str] | None, _option("Compute a column's holes. Repeatable.", metavar=_RULE)] = None,
    keep_outliers: Annotated[bool, _option("Learn from values that look like typos too.", "--keep-outliers")] = False,
    fill_all: Annotated[
        bool, _option("Also fill the blanks that seem to mean no, or does not apply.", "--fill-all")
    ] = False,
    constraint: Annotated[
        list[str] | None,
        _option('A linear relation that fills must meet, as "a <= b". Repeatable.', metavar="RELATION"),
    ] = None,
    censored: Annotated[
        list[str] | None,
        _option("Where a column's holes lie, as lead=0..0.5. Repeatable.", metavar="COLUMN=LOW..HIGH"),
    ] = None,
    periodic: Annotated[
        list[str] | None, _option("A column that goes round, as wind=360. Repeatable.", metavar="COLUMN=PERIOD")
    ] = None,
    seed: Seed = None,
    n_jobs: Jobs = None,
    scheduler: Annotated[str | None, _option("A Dask scheduler, for a folder.", metavar="ADDRESS")] = None,
    na: Na = None,
    only_na: OnlyNa = False,
    sep: Sep = None,
    decimal: Mark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
    header_row: HeaderRow = None,
    rows: Rows = None,
    day_first: DayFirst = None,
) -> None:
    """Fill a file, or a folder of Parquet files. Only the holes change."""
    given: dict[str, Any] = {
        "gamma": gamma,
        "propensity": propensity,
        "strategy": strategy,
        "spread": spread,
        "max_iter": max_iter,
        "tol": tol,
        "time": time,
        "groups": groups,
        "outliers": "keep" if keep_outliers else None,
        "constraints": constraint,
    }
    given |= {"categorical": categorical, "exclude": exclude, "random_state": seed, "n_jobs": n_jobs}
    arguments = {name: value for name, value in given.items() if value is not None}
    with _plain_messages(source):
        with _no_collection():
            from .imputing import Job

        arguments |= {name: _rules(name, texts) for name, texts in (("where", where), ("derived", derived)) if texts}
        if censored:
            arguments["censored"] = _censored_ranges(censored)
        if periodic:
            arguments["periodic"] = _periods(periodic)
        reading = _reading(na, only_na, sep, decimal, encoding, sheet, header, header_row, rows, day_first, categorical)
        analysis = {name: text for name, text in (("formula", formula), ("family", family)) if text is not None}
        extras: dict[str, Any] = {"report": report, "save_model": save_model, "mask": mask, "fill_all": fill_all}
        job = Job(source, output, reading, method, arguments, draws, model, scheduler, long, analysis, **extras)
        typer.echo("\n".join(job.run()), err=job.streams)


@app.command()
def inspect(
    source: In,
    report: Annotated[Path | None, _option("Also write it all as an HTML page.", "--report", "--output", "-o")] = None,
    na: Na = None,
    only_na: OnlyNa = False,
    sep: Sep = None,
    decimal: Mark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
    header_row: HeaderRow = None,
    rows: Rows = None,
    day_first: DayFirst = None,
) -> None:
    """Show where a file's holes are, and which options it needs. Nothing is filled."""
    with _plain_messages(source):
        with _no_collection():
            from .inspecting import inspect_file

        reading = _reading(na, only_na, sep, decimal, encoding, sheet, header, header_row, rows, day_first, None)
        typer.echo("\n".join(inspect_file(source, reading, report)), err=report == STANDARD)


@app.command()
def compare(
    source: In,
    method: Annotated[list[str] | None, _option("A plugin to compare. Repeatable.", metavar="NAME")] = None,
    pattern: Annotated[str, typer.Option(help="few, everywhere, blocks, or own: like the file's holes.")] = "few",
    mechanism: Annotated[str, typer.Option(help="MAR, MCAR or MNAR.")] = "MAR",
    rate: Annotated[float, typer.Option(help="The share of holes.")] = 0.3,
    strength: Annotated[float, typer.Option(help="How much the holes depend on their drivers.")] = 1.0,
    repeats: Annotated[int, typer.Option(help="Sets of holes.")] = 5,
    time: Time = None,
    groups: Groups = None,
    time_budget: Annotated[float | None, _option("Seconds allowed for one fill.")] = None,
    seed: Seed = None,
    n_jobs: Jobs = None,
    na: Na = None,
    only_na: OnlyNa = False,
    sep: Sep = None,
    decimal: Mark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header: Header = None,
    header_row: HeaderRow = None,
    rows: Rows = None,
    day_first: DayFirst = None,
) -> None:
    """Compare imputers on simulated holes in a file."""
    with _plain_messages(source):
        from ..files.formats import open_source
        from ..isolation import quietly

        reading = _reading(na, only_na, sep, decimal, encoding, sheet, header, header_row, rows, day_first, None)
        opened = open_source(source, replace(reading, time=time))
        with quietly():
            from ..evaluation.comparison import compare as run_comparison

        design: dict[str, Any] = {"mechanism": mechanism, "rate": rate, "strength": strength, "repeats": repeats}
        design |= {"pattern": pattern, "time_budget": time_budget, "time": time, "groups": groups}
        table = run_comparison(opened.frame, method, n_jobs=n_jobs, random_state=seed or 0, **design)
        typer.echo("\n".join([f"Read {len(opened.frame):,} rows: {opened.description}.", *opened.remarks, ""]))
        typer.echo(table.drop(columns=["seconds_low", "seconds_high"]).to_string(float_format="%.3f", na_rep=""))


def _rules(option: str, texts: list[str]) -> dict[str, str]:
    """Parse the COLUMN=EXPRESSION texts of an option into a mapping."""
    rules: dict[str, str] = {}
    for text in texts:
        if not (rule := re.fullmatch(r"\s*(?:`(.+?)`|([^=]*[^=<>!\s]))\s*=(?!=)(.+)", text, re.DOTALL)):
            example = "packs=smoker == 'yes'" if option == "where" else "bmi=weight / height ** 2"
            raise ValueError(f'--{option} {text} is not {_RULE}. Write it as in --{option} "{example}".')
        if (column := rule[1] or rule[2]) in rules:
            raise ValueError(f"--{option} names {column!r} twice. Give each column one expression.")
        rules[column] = rule[3].strip()
    return rules


def _censored_ranges(texts: list[str]) -> dict[str, tuple[float | str | None, ...]]:
    """Parse the COLUMN=LOW..HIGH texts of --censored into a mapping. A comma or a colon may part the ends too."""

    def as_end(text: str) -> float | str | None:
        text = text.strip()
        try:
            return float(text)
        except ValueError:
            return None if text in ("", "None") else text.strip("`")

    ranges = {}
    for text in texts:
        column, _, both = text.partition("=")
        ends = next((both.split(mark) for mark in ("..", ",", ":") if mark in both), [])
        if len(ends) != 2 or "..." in both:
            raise ValueError(f"--censored {text} is not COLUMN=LOW..HIGH. Write it as in --censored lead=0..0.5.")
        if (column := column.strip().strip("`")) in ranges:
            raise ValueError(f"--censored names {column!r} twice. Give each column one range.")
        ranges[column] = tuple(map(as_end, ends))
    return ranges


def _periods(texts: list[str]) -> dict[str, float]:
    """Parse the COLUMN=PERIOD texts of --periodic into a mapping."""
    periods = {}
    for text in texts:
        column, _, period = text.rpartition("=")
        try:
            periods[column.strip().strip("`")] = float(period)
        except ValueError:
            raise ValueError(f"--periodic {text} is not COLUMN=PERIOD. Write it as in --periodic wind=360.") from None
    return periods


def _reading(
    na: list[str] | None,
    only_na: bool,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    header: bool | None,
    header_row: int | None,
    rows: str | None,
    day_first: bool | None,
    categorical: list[str] | None,
) -> Reading:
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal {decimal} is not allowed. Give a point or a comma.")
    if header_row and header is False:
        raise ValueError("--header-row and --no-header contradict each other. For where the data starts, use --rows.")
    spans = tuple(map(_span, [] if rows is None else rows.split(",")))
    nominal = tuple(categorical or ())
    return Reading(
        tuple(na or ()), only_na, sep, decimal, encoding, sheet, header, header_row, spans, day_first, nominal
    )


def _span(text: str) -> range:
    """Parse one part of --rows: "43", "5-40", or "45-" for all rows from 45 on."""
    span = re.fullmatch(r"\s*([0-9]{1,12})(-([0-9]{0,12}))?\s*", text)
    if not span:
        raise ValueError(f"--rows has {text!r}. Give row numbers and ranges, as in --rows 5-40,43,45-")
    first, dash, last = span.groups()
    if not dash:
        last = first
    return range(int(first), int(last or 10**12) + 1)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Keep the garbage collector away from the objects that imports make.

    They are many and all stay. Searching them for garbage, now and at exit, is much of a short run.
    """
    if "pandas" in sys.modules:  # another program is calling, and the collector is its own
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _plain_messages(source: Path) -> Iterator[None]:
    """Print each error or warning as one line, with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name need not fit the terminal's encoding
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        except BrokenPipeError:  # the reader has seen enough, as `head` does. typer ends quietly
            raise
        except Stopped as stop:
            with suppress(OSError):  # after SIGHUP there may be no terminal
                typer.echo(f"Error: {stop}", err=True)
            raise typer.Exit(stop.exit_code) from None
        except OutputError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from None
        except (ValueError, OSError, MemoryError) as error:
            named = isinstance(error, OSError) and error.filename
            message = str(error) if named else f"{source}: {_TOO_LARGE if isinstance(error, MemoryError) else error}"
            typer.echo(f"Error: {' '.join(message.split())}", err=True)
            raise typer.Exit(1) from None
    texts = dict.fromkeys(str(warning.message) for warning in caught if issubclass(warning.category, UserWarning))
    for text in texts:
        if not text.startswith(_SAID_IN_THE_SUMMARY):
            typer.echo(f"Warning: {text}", err=True)
