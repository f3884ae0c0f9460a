"""The arguments `reference` and `assumption`: from the user's labels to a trial, if the table can be one."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..rules import is_word
from ..sampling.nesting import outermost_constant
from ..sampling.problem import GibbsProblem
from ..sampling.reference_based.trial import ASSUMPTIONS, MISSING_AT_RANDOM, Trial, TrialDesign
from ..sampling.visits import Visits
from ..table.codec import TableCodec
from ..table.frames import Labels, listing
from . import notices

_MAX_ARMS = 12  # a column with more values is no arm. A guard
_MIN_ROWS_PER_SUBJECT = 1.5  # on average, in a table that looks long. A heuristic


@dataclass(frozen=True)
class Reference:
    """The two arguments, checked against the table's columns."""

    label: Hashable  # of the arm's column
    level: Any  # the reference arm
    arm: int  # that column in the matrix
    values: dict[int, float]  # that level there, and in each column that only restates the arm, such as its code
    assumption: Hashable  # one of `ASSUMPTIONS`, or a column's label
    assumption_place: int | None  # that column's place

    @classmethod
    def read(
        cls, reference: Mapping[Any, Any], assumption: Hashable | None, codec: TableCodec, table: Matrix
    ) -> "Reference":
        """Find the arm and the reference in a table."""
        schema, labels = codec.schema, Labels(codec.schema.labels)
        ((label, level),) = reference.items()
        place = labels.one(label, "reference")
        if reason := schema.columns[place].unused_reason:
            raise ValueError(
                f"reference names {label!r}, which is {reason}, so no model sees it. Make it a plain column."
            )
        cells = codec.series(place).astype(object)
        levels = cells.dropna().unique().tolist()
        if not 2 <= len(levels) <= _MAX_ARMS:
            raise ValueError(
                f"reference names {label!r}, which has {len(levels)} value(s) in X. A trial has 2 to {_MAX_ARMS} arms."
            )
        if level not in levels:
            raise ValueError(
                f"reference gives {label!r} the level {level!r}, which it lacks. Choose from {listing(levels)}."
            )
        arm = schema.column_of[place]
        if schema.kind_of(arm).is_nominal and (table.values[:, arm] == -1).any():
            raise ValueError(f"{label!r} has a level in X that it lacked at fit. Fit on all arms: reference picks one.")

        assumption_place = None
        if assumption is None:
            notices.warn(
                "reference has no assumption, so all values are taken to be missing at random. Pass "
                f"one of {listing(ASSUMPTIONS)}."
            )
        elif not is_word(assumption, *ASSUMPTIONS):
            if assumption not in labels:
                raise ValueError(
                    f"assumption={assumption!r} is not allowed. Set it to one of {listing(ASSUMPTIONS)}, or to a "
                    "column that names each subject's."
                )
            assumption_place = labels.one(assumption, "assumption")
        values = _values_by_arm(table, arm, cells.isin([level]).to_numpy())
        return cls(label, level, arm, values, MISSING_AT_RANDOM if assumption is None else assumption, assumption_place)

    def trial(self, problem: GibbsProblem, codec: TableCodec) -> Trial:
        """Return the trial of a problem whose known constants have been copied, or raise if it cannot be one."""
        visits = _visits(problem, self.arm)
        arms = visits.wide(problem.table.values[:, self.arm])
        is_observed = visits.wide(problem.table.observed(self.arm))
        if (np.where(is_observed, arms, np.inf).min(axis=1) < np.where(is_observed, arms, -np.inf).max(axis=1)).any():
            raise ValueError(
                f"{self.label!r} changes within a subject, which reference does not support. Name the arm as "
                "randomised."
            )
        trial = Trial(
            visits, _outcomes(problem, codec, self.arm), self.arm, self.values, self._by_subject(codec, visits)
        )
        for outcome in trial.outcomes:
            self._require_enough_subjects(TrialDesign(problem, trial, outcome), codec)
        return trial

    def _by_subject(self, codec: TableCodec, visits: Visits) -> np.ndarray:
        """Return each subject's assumption. One who has none in the column is taken to be missing at random."""
        if self.assumption_place is None:
            return np.full(len(visits.rows), self.assumption)
        cells = codec.series(self.assumption_place).astype(object).reset_index(drop=True)
        cells = cells.mask(cells.isin([""]))
        if unknown := [name for name in cells.dropna().unique().tolist() if not is_word(name, *ASSUMPTIONS)]:
            raise ValueError(
                f"assumption names {self.assumption!r}, which holds {listing(unknown)}. Use {listing(ASSUMPTIONS)}, "
                "or a blank."
            )
        by_subject = pd.Series(cells.to_numpy()[visits.rows[visits.has_row]]).groupby(visits.has_row.nonzero()[0])
        if (by_subject.nunique() > 1).any():
            raise ValueError(
                f"assumption names {self.assumption!r}, which changes within a subject. Give each subject one."
            )
        return by_subject.first().fillna(MISSING_AT_RANDOM).to_numpy(dtype=str)

    def _require_enough_subjects(self, design: TrialDesign, codec: TableCodec) -> None:
        """Raise unless the observed values can give each arm's mean at each visit, and the covariance."""
        visits, table = design.trial.visits, design.problem.table
        label = design.problem.names[design.outcome]
        arms = table.values[visits.rows.max(axis=1), self.arm]
        needs_mean = visits.wide(table.holes[:, design.outcome]).any(axis=0)
        if self.values[self.arm] not in arms:
            raise ValueError(
                f"A level of by has no subject with {self.label!r} at {self.level!r}. Join it to another, or leave by "
                "out."
            )
        for arm in np.unique(arms):
            is_bare = needs_mean & ~design.is_observed[arms == arm].any(axis=0)
            if np.any(is_bare):
                row = visits.rows[:, np.argmax(is_bare)].max()
                raise ValueError(
                    f"An arm of {self.label!r} has no observed {label!r} at the visit of row "
                    f"{codec.frame.index[[row]].tolist()[0]!r}, so its mean there is unknown. Drop that visit's rows, "
                    "or any by."
                )
        n_needed = visits.count + design.n_terms // visits.count + 2
        if (fewest := design.is_observed.sum(axis=0).min()) < n_needed:
            raise ValueError(
                f"{label!r} is observed in only {fewest} subject(s) at some visit, and its model needs {n_needed}. "
                "Drop that visit's rows, or give a formula with fewer terms."
            )


def _values_by_arm(table: Matrix, arm: int, is_reference: np.ndarray) -> dict[int, float]:
    """Return the reference arm's value in each column that has one value in each arm. The arm's own is among them."""
    values = {}
    for column in range(table.values.shape[1]):
        rows = table.observed(column) & table.observed(arm)
        cells = table.values[rows, column]
        if (
            is_reference[rows].any()
            and np.ptp(cells) > 0
            and (pd.Series(cells).groupby(table.values[rows, arm]).nunique() == 1).all()
        ):
            values[column] = cells[is_reference[rows]][0]
    return values


def _visits(problem: GibbsProblem, arm: int) -> Visits:
    """Return the trial's visits. A table without a time or groups has a row for each subject, and so one visit."""
    clusters = problem.clusters
    if clusters is None:
        _warn_of_long_form(problem, arm)
    elif len(clusters.groupings) > 1:
        raise ValueError(
            f"reference with groups around the subjects, as {clusters.groupings[-1].name!r}, is not supported. Keep "
            "only the subject in groups, and make the other a term of the formula."
        )
    if clusters is None or clusters.sizes.max() == 1:
        return Visits(np.arange(len(problem.table))[:, None])
    if clusters.times is None:
        raise ValueError(
            f"reference takes each group of {clusters.groupings[0].name!r} for a subject, whose rows need different "
            "times. Give the imputer time. If the groups are sites, take them out of groups and make them a term of "
            "the formula."
        )
    if n_repeats := pd.DataFrame({"group": clusters.groups, "time": clusters.times}).duplicated().sum():
        raise ValueError(
            f"reference needs one row for each subject and visit, but {n_repeats} row(s) repeat one. Drop those."
        )
    if (visits := Visits.of(clusters)) is None:
        raise ValueError(
            "reference needs subjects who share a few visits, with a row for each. Make the imputer with groups for "
            "the subject and time for the scheduled visit, not its date. Every row needs its visit."
        )
    return visits


def _warn_of_long_form(problem: GibbsProblem, arm: int) -> None:
    """Warn if some column looks like a subject's: its many values repeat, and each stays in one arm."""
    table = problem.table
    arms = pd.Series(table.values[:, arm])
    for column, name in enumerate(problem.names):
        by_value = arms.groupby(table.values[:, column])
        if _MAX_ARMS < by_value.ngroups <= len(table) / _MIN_ROWS_PER_SUBJECT and (by_value.nunique() == 1).all():
            notices.warn(
                f"reference takes each row for a subject, but the rows that share a value of {name!r} also share "
                "their arm. If they are one subject's visits, make the imputer with time and groups."
            )
            return


def _outcomes(problem: GibbsProblem, codec: TableCodec, arm: int) -> list[int]:
    """Return the formula's outcome, or else each incomplete column that changes over the visits."""
    table, clusters, formula = problem.table, problem.clusters, problem.formula
    varying = [
        column
        for column in problem.learners
        if table.n_missing(column)
        and column not in (arm, *problem.covariates)
        and codec.schema.place_of[column] not in codec.schema.rules.derived
        and not (clusters and outermost_constant(table, column, clusters))
    ]
    if clusters is None and len(varying) > 1:
        raise ValueError(
            f"reference cannot tell the order of the visits in {listing([problem.names[c] for c in varying])}. Pass "
            "the long form, with a row for each visit, to an imputer with time and groups. A baseline column belongs "
            "in formula."
        )
    if formula and (not formula.has_plain_outcome or formula.family in ("poisson", "cox")):
        raise ValueError(
            f"reference with formula={formula.text!r} and family={formula.family!r} is not supported. Its outcome "
            "must be a column by itself: a number, two levels or ordered ones. For a change from baseline, put the "
            "score on the left and the baseline on the right."
        )
    outcomes = [column for column in varying if column in problem.outcomes] if formula else varying
    for column in outcomes:
        has_order = (
            column in problem.observed_values or column in problem.level_ranks or table.layout.levels[column] == 2
        )
        is_periodic = codec.schema.input_place_of[column] in codec.schema.periodic
        is_constant = np.ptp(table.values[table.observed(column), column]) == 0
        if not has_order or is_periodic or is_constant or column in problem.censored:
            raise ValueError(
                f"reference for {problem.names[column]!r} is not supported: an outcome is a plain number, two levels "
                "or ordered ones, and it varies. Name the trial's outcome in formula."
            )
        if problem.models.get(column, "linear") != "linear":
            raise ValueError(
                f"Under reference, models can give {problem.names[column]!r} only 'linear'. Take it out of models."
            )
    if not outcomes and problem.learners:
        notices.warn("reference has no effect, since no outcome has a missing value.")
    if outcomes and len(varying) > 1:
        notices.warn(
            f"Under reference, the outcome {problem.names[outcomes[0]]!r} is drawn apart from "
            f"{listing([problem.names[column] for column in varying if column != outcomes[0]])}, so their imputed "
            "values will not agree. Analyse each by itself, and declare one that is computed from another in derived."
        )
    return outcomes
