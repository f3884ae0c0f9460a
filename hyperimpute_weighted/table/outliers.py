"""Find the outliers of a table, so that no single value steers a model.

1. At `fit`, each numeric column gets a fence and a robust regression on its row (`outlier_rule`). These are saved.
2. In any table, a cell beyond the fence is an outlier unless its row, or its neighbours in a series, bear it out.
3. At `fit`, a column's centre, scale and range are learned again without its outliers.

In the working matrix an outlier is a hole, so every model integrates it out as it would a missing value. The output
keeps the cell as it was given. Columns are numbered by their place at `fit`.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.fences import Fence, spaced_sample
from ..numerics.progress import counted
from ..numerics.timeline import Timeline
from . import dtypes, quantities
from .columns import learn_numeric
from .frames import Labels
from .outlier_rule import OutlierRule, bears_out, fit_rules
from .schema import Schema

Outliers = dict[int, np.ndarray]  # by place, the sorted rows. A column without any is left out

# These are heuristics.
_NEIGHBOURS = 7  # on each side of a cell in a series. So a run of up to four wrong values does not bear itself out
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|key|code|zip|zipcode))$|[a-z](Id|ID)$")  # the label of one
_MIN_REPEATS = 3
_MAX_REPEAT_RATIO = 10.0  # to the greatest ordinary distance
_SENTINEL_MODULUS = 100  # 99, -999 and 7999 are one short of a multiple

_SAMPLED_ROWS = 2000  # for the correlations; affects mostly the speed
_MAX_NAMED = 5  # cells of one column, in a message


class OutlierSearch:
    """The cells of one table, as the search for outliers reads them. `places` is as `Schema.align` gives it."""

    def __init__(self, schema: Schema, frame: pd.DataFrame, places: list[int]) -> None:
        self._schema = schema
        self._frame = frame
        self._places = places

    def find(self, rules: Mapping[int, OutlierRule], among: Collection[int]) -> Outliers:
        """Return the outliers of some `among` the columns that have a rule."""
        outliers = {}
        timeline = None
        for place in among:
            values = self._floats(place)
            rows = self._not_borne_out_by_row(rules, place, values)
            if len(rows) and self._schema.structure and place != self._schema.structure.time:
                timeline = timeline or self._schema.structure.timeline(self._frame, self._places)
                rows = rows[~_borne_out_by_neighbours(rules[place].fence, values, rows, timeline)]
            if len(rows):
                outliers[place] = rows
        return outliers

    def learn(self) -> tuple[dict[int, OutlierRule], Outliers]:
        """Return the rules for the table at `fit`, and its outliers."""
        sample = spaced_sample(len(self._frame), _SAMPLED_ROWS)
        fences = {}
        scores = []
        for place, kind in counted(self._schema.numeric.items(), share=0.8):
            if place >= len(self._schema.input_labels):  # a component of a periodic column, on which nothing lies far
                continue
            values = self._floats(place)
            fence = None if self._is_identifier(place, values[sample]) else Fence.of(values)
            if fence is None:
                continue
            if not fence.has_gap and (kind.family == "times" or self._counts_up(place, values[sample])):
                fence = replace(fence, high=np.inf)  # later tables will lie beyond this one
            fences[place] = fence
            scores.append(fence.scores(values[sample]))
        if not fences:
            return {}, {}

        rules = fit_rules(fences, np.transpose(scores), self._tied_by_formulas())
        with_gap = [place for place, fence in fences.items() if fence.has_gap]
        for place, rows in self.find(rules, with_gap).items():
            rule, values = rules[place], self._floats(place)
            rule.fence = _around_repeats(self._around_large_levels(place, rule.fence, rows), values[rows])
        outliers = self.find(rules, with_gap)
        for place in with_gap:
            others = np.delete(self._floats(place), outliers.get(place, []))
            rules[place].borne_out = float(np.nanmin(others)), float(np.nanmax(others))
        return rules, self.find(rules, outliers)

    def without(self, outliers: Outliers, arguments: Mapping[str, Any]) -> Schema:
        """Return the schema with these columns' kinds learned from their other cells."""
        schema = self._schema
        bounds = arguments["bounds"]
        with_given_bounds = Labels(schema.labels).many(list(bounds), "bounds") if isinstance(bounds, Mapping) else []
        kinds = list(schema.columns)
        for place, rows in outliers.items():
            others = self._series(place).iloc[np.delete(np.arange(len(self._frame)), rows)]
            kind = learn_numeric(others, schema.labels[place])
            assert kind is not None
            kind = kind.refined(others, arguments["class_threshold"], arguments["precision"])
            if bounds is None or place in with_given_bounds or place in schema.censored:
                kind = replace(kind, low=schema.numeric[place].low, high=schema.numeric[place].high)
            kinds[place] = kind
        return replace(schema, columns=kinds)

    def describe(self, place: int, rows: np.ndarray) -> str:
        """Return the first of these cells in words, such as "7300.0 in row 'b', -999.0 in row 'k'"."""
        cells = self._series(place).iloc[rows[:_MAX_NAMED]]
        named = [
            f"{value} in row {_shown(label)}" for label, value in zip(cells.index.tolist(), cells.array, strict=True)
        ]
        more = f" and {len(rows) - _MAX_NAMED:,} more" if len(rows) > _MAX_NAMED else ""
        return ", ".join(dict.fromkeys(named)) + more

    def _not_borne_out_by_row(self, rules: Mapping[int, OutlierRule], place: int, values: np.ndarray) -> np.ndarray:
        rule = rules[place]
        rows = rule.fence.suspects(values)
        if not len(rows):
            return rows
        suspects = values[rows]
        is_sentinel = _are_sentinels(suspects)
        predictor_scores = np.empty((len(rows), len(rule.predictors)))
        for index, predictor in enumerate(rule.predictors.tolist()):
            cells = self._floats(predictor)[rows]
            cells[is_sentinel & (cells == suspects)] = np.nan  # a code for "no value" often fills several columns
            predictor_scores[:, index] = rules[predictor].fence.scores(cells)
        return rows[rule.are_outliers(suspects, predictor_scores)]

    def _around_large_levels(self, place: int, fence: Fence, rows: np.ndarray) -> Fence:
        """Return the fence moved out past any level of a category whose values are mostly beyond it, as whales' are."""
        values = self._floats(place)
        observed = np.flatnonzero(~np.isnan(values))
        is_suspect = np.isin(observed, fence.suspects(values))
        covered = np.zeros(len(observed), dtype=bool)
        for other, kind in self._schema.modelled.items():
            if len(rows) < 2 or not (kind.is_nominal or kind.is_ordinal):
                continue
            codes = np.empty(len(values))
            kind.encode(self._series(other), self._schema.labels[other], codes)
            levels = pd.factorize(codes[observed])[0] + 1  # 0 for a hole
            n_suspects = np.bincount(levels, is_suspect)
            is_large = (n_suspects >= 2) & (2 * n_suspects > np.bincount(levels))
            covered |= is_suspect & is_large[levels] & (levels > 0)
        return fence.around(values[observed[covered]])

    def _tied_by_formulas(self) -> dict[int, set[int]]:
        """Return for each column those that `derived` computes from it or it from. A typo in one is in the others."""
        rules = self._schema.rules
        tied: dict[int, set[int]] = {}
        for part in rules.named(rules.formulas):
            for result in rules.descendants(part) & rules.derived.keys():
                tied.setdefault(part, set()).add(result)
                tied.setdefault(result, set()).add(part)
        return tied

    def _is_identifier(self, place: int, sample: np.ndarray) -> bool:
        """Return whether the column has whole numbers and a label such as "store_id". A name cannot be too large."""
        return bool(_IDENTIFIER.search(str(self._schema.labels[place]))) and not (sample % 1 > 0).any()

    def _counts_up(self, place: int, sample: np.ndarray) -> bool:
        """Return whether the column is the time, or whole numbers that rise with the rows, as record numbers do."""
        if self._schema.structure and place == self._schema.structure.time:
            return True
        return bool((np.diff(sample) > 0).all() and (sample % 1 == 0).all())

    def _series(self, place: int) -> pd.Series:
        return dtypes.dense(self._all_series[self._places[place]])

    @cached_property
    def _all_series(self) -> list[pd.Series]:
        return [series for _, series in self._frame.items()]

    def _floats(self, place: int) -> np.ndarray:
        """Return a numeric column in its units, with NaN in its holes. The result may share the frame's memory."""
        series = self._series(place)
        if isinstance(series.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(series.dtype):
            series = series.astype("Float64" if self._schema.numeric[place].family == "numbers" else object)
        form = quantities.form_of(series)
        if form is None or quantities.FAMILIES[form] != self._schema.numeric[place].family:
            return np.full(len(series), np.nan)  # the column is empty, or else encoding it raises the error
        return quantities.to_floats(series, form)


def near_fences(schema: Schema, values: np.ndarray) -> list[int]:
    """Return the columns that may have a cell beyond their fence, from a quick look at the matrix's `values`."""
    extremes = np.array([np.fmin.reduce(values, axis=0, initial=0), np.fmax.reduce(values, axis=0, initial=0)])
    places = []
    for place, rule in schema.outlier_rules.items():
        lowest, highest = schema.numeric[place].to_units(extremes[:, schema.column_of[place]])
        margin = rule.fence.greatest_ordinary / 2  # far more than any rounding error
        if lowest < rule.fence.low + margin or highest > rule.fence.high - margin:
            places.append(place)
    return places


def _are_sentinels(values: np.ndarray) -> np.ndarray:
    """Return whether each value looks like a code for "no value"."""
    return (values == 0) | (np.abs(values) % _SENTINEL_MODULUS == _SENTINEL_MODULUS - 1)


def _around_repeats(fence: Fence, outliers: np.ndarray) -> Fence:
    """Return the fence moved out past the values that recur not far beyond it, such as a sale's price. Typos differ."""
    distinct, counts = np.unique(outliers, return_counts=True)
    is_near = np.abs(distinct - fence.median) < _MAX_REPEAT_RATIO * fence.greatest_ordinary
    return fence.around(distinct[(counts >= _MIN_REPEATS) & is_near & ~_are_sentinels(distinct)])


def _borne_out_by_neighbours(fence: Fence, values: np.ndarray, rows: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return whether most of each cell's nearest observed cells, before it or after it in its group, are like it.

    So a series may grow, or shift to a new level, and a group may be far larger than the others.
    """
    in_order = values[timeline.order]
    observed = np.flatnonzero(~np.isnan(in_order))
    positions = timeline.positions[rows]
    ranks = np.searchsorted(observed, positions if timeline.lookahead else timeline.first_at_time[positions])
    borne_out = np.zeros(len(rows), dtype=bool)
    for direction in (-1, 1) if timeline.lookahead else (-1,):
        nearby = ranks[:, None] + direction * np.arange(1, _NEIGHBOURS + 1)
        neighbours = observed[np.clip(nearby, 0, len(observed) - 1)]
        exists = (nearby >= 0) & (nearby < len(observed))
        exists &= timeline.groups[neighbours] == timeline.groups[positions, None]
        is_alike = exists & bears_out(fence.scores(in_order[neighbours]), fence.scores(values[rows, None]))
        borne_out |= 2 * is_alike.sum(axis=1) > exists.sum(axis=1)
    return borne_out & (timeline.has_time[positions] | timeline.lookahead)  # a row without a time may be the earliest


def _shown(label: Any) -> str:
    return repr(label) if isinstance(label, str) else str(label)
