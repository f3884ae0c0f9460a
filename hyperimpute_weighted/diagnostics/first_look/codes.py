"""Codes for a missing value: numbers such as -999, and words such as "?" among numbers or levels."""

from typing import Any

from ...table import clues, markers
from ...table.codec import TableCodec
from ...table.frames import listing
from ...table.sentinels import may_be_sentinel, sentinels_in
from .finding import CODE, Finding, plain

_SURE_WORDS = frozenset(["", "?", "n/a", "#n/a", "nan", "null", "<na>"])
_DOUBTFUL_WORDS = frozenset(["na", ".", "..", "missing", "unknown", "refused", "don't know"])  # they may be answers
_LEAST_SURE_SINGLE_CODE = 900  # one -9 or 88 may be a value


def code_findings(codec: TableCodec) -> list[Finding]:
    """Return a finding for each column that has such codes."""
    schema = codec.schema
    words_among_numbers = clues.numbers_as_text(schema, codec.frame, [])
    findings = []
    for place, label in enumerate(schema.input_labels):
        levels = schema.columns[place].nominal_levels
        if words := words_among_numbers.get(label):
            is_sure = all(
                clues.is_sign(word) or word.strip().lower() in _SURE_WORDS | _DOUBTFUL_WORDS for word in words
            )
            findings.append(_finding(codec, place, words, "among numbers", is_sure))
        elif words := [level for level in levels if isinstance(level, str) and level.strip().lower() in _SURE_WORDS]:
            findings.append(_finding(codec, place, words, "among its levels", is_sure=True))
        elif words := [level for level in levels if isinstance(level, str) and level.lower() in _DOUBTFUL_WORDS]:
            findings.append(_finding(codec, place, words, "among its levels", is_sure=False))
        elif _may_have_sentinels(codec, place) and (codes := sentinels_in(codec.series(place))):
            findings.append(_finding(codec, place, list(map(plain, codes)), "far from its other values", is_sure=True))

    codes_of = {finding.column: finding.arguments["missing_values"][finding.column] for finding in findings}
    numbers = {code for codes in codes_of.values() for code in codes if _is_number(code)}
    holders = {number: _holders(codec, number) for number in numbers}
    for finding in findings:
        labels = [
            one
            for code in codes_of[finding.column]
            for one in holders.get(code, ())
            if code not in codes_of.get(one, ())
        ]
        finding.also_a_value_of = list(dict.fromkeys(labels))
    return findings


def _is_number(code: Any) -> bool:
    return isinstance(code, int | float)


def _holders(codec: TableCodec, number: float) -> list[Any]:
    """Return the labels of the columns that hold a number."""
    schema, labels = codec.schema, []
    for place, label in enumerate(schema.input_labels):
        kind = schema.numeric.get(place)
        is_in_range = kind is not None and kind.family == "numbers" and kind.low <= number <= kind.high
        if number in schema.columns[place].nominal_levels or (is_in_range and (codec.series(place) == number).any()):
            labels.append(label)
    return labels


def _may_have_sentinels(codec: TableCodec, place: int) -> bool:
    """Rule most columns out from their ranges, which spares a wide table a search of each."""
    kind = codec.schema.numeric.get(place)
    if kind is None:
        numbers = [level for level in codec.schema.columns[place].nominal_levels if isinstance(level, int | float)]
        return bool(numbers) and may_be_sentinel(min(numbers), max(numbers))
    return kind.family == "times" or place in codec.outliers or may_be_sentinel(kind.low, kind.high)


def _finding(codec: TableCodec, place: int, codes: list[Any], setting: str, is_sure: bool) -> Finding:
    label, series = codec.schema.labels[place], codec.series(place)
    n_cells = series.count() - markers.marked(series, codes).count()
    evidence = f"has {listing(codes)} {setting}, in {n_cells:,} of {len(series):,} rows"
    if n_cells == 1 and _is_number(codes[0]) and abs(codes[0]) < _LEAST_SURE_SINGLE_CODE:
        is_sure = False
    return Finding(CODE, label, evidence, {"missing_values": {label: codes}}, is_sure)
