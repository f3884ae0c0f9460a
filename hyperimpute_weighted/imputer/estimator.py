"""The one imputer class. Each method adds a name, its host twin's arguments, and its models."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from ..chain.joint_chain import JointChain
from ..chain.settings import Settings
from ..diagnostics.table import summary_table
from ..inference import draws
from ..models.base import Learner
from ..models.linear import Logistic, Ridge
from ..numerics.matrix import Matrix
from ..numerics.threads import cores
from ..state import Stored, pack
from ..table.columns import Quantity
from ..table.frames import as_frame, as_row_weights, is_labelled, is_lazy
from ..table.schema import Schema
from ..weights.groups import usable_rows
from ..weights.odds import NEARLY_WHOLE
from ..weights.sealed import seal, unseal
from ..weights.shift import Correction
from . import distributed, notices
from .arguments import INITIAL_STRATEGIES, as_seed, as_word, check_arguments
from .fit import Fit, learn
from .progress import progress
from .schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER_CLIP = (0.05, 0.95)


@dataclass(eq=False, repr=False, kw_only=True)
class Imputer(Stored, TransformerMixin, BaseEstimator):
    """Iterative imputation with importance weights in every column fit. docs/api.md describes the arguments."""

    gamma: Any = "auto"
    clip: Any = "auto"
    propensity: Any = "logistic"
    spread: float = 0.0
    categorical: Any = None
    exclude: Any = None
    predictors: Any = None
    bounds: Any = "observed"
    empty_value: Any = None
    n_jobs: int | None = None
    verbose: Any = "auto"
    as_published: bool = False

    _name: ClassVar[str]
    _models: ClassVar[tuple[str, ...]] = ()  # the prediction plugins for numbers and for categories
    _schedule: ClassVar[type[Schedule]] = Schedule
    _tuned_sweeps: ClassVar[range | None] = None  # under `as_published`
    _in_the_paper: ClassVar[bool] = True
    _flexible: ClassVar[bool] = True

    @classmethod
    def name(cls) -> str:
        return cls._name

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "Imputer":
        """Learn to fill the holes of X. Row weights multiply the importance weights. `y` is ignored."""
        return self._fit(X, sample_weight)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> pd.DataFrame:
        """`fit(X).transform(X)`, without the second pass."""
        if is_lazy(X):
            return self._fit(X, sample_weight)._transform(X)
        frame, table = self._learn(X, sample_weight)
        return self._fit_state.schema.decode(frame, list(range(frame.shape[1])), table)

    def transform(self, X: Any) -> pd.DataFrame:
        """A copy of X with its holes filled by the fitted sweeps."""
        return self._transform(X)

    def impute_multiple(
        self, X: Any, m: int = 20, *, method: str = "residual", sample_weight: Any = None
    ) -> list[pd.DataFrame]:
        """`m` copies of X whose holes hold random draws, for analyses that `pool` then combines.

        The models that `fit` chose are refitted on X. `method="pmm"` draws observed values, in place of residuals.
        """
        fit = self._fitted()
        check_arguments({**self.get_params(deep=False), "m": m, "method": method})
        if fit.row_weighted and sample_weight is None:
            raise ValueError("fit was given sample_weight, so the draws need it too. Pass X's row weights.")
        frame, places = fit.schema.align(X, type(self).__name__)
        row_weights, settings = as_row_weights(sample_weight, len(frame)), self._settings(fit.schema, NEARLY_WHOLE)
        table = fit.schema.matrix(frame, places)
        notices.warn_of_open_holes(fit.schema, fit.schema.left_open(frame, places))
        learners = {c: self._learner(c) for c in np.flatnonzero(table.holes.any(axis=0)).tolist()}
        if bare := [column for column in learners if not usable_rows(table, column, row_weights).any()]:
            raise ValueError(
                f"Column {fit.schema.names[bare[0]]!r} has no observed value to learn from in X. "
                "Draws refit each model on X, so pass the whole table."
            )
        given = settings.correction.gammas
        gammas = {c: fit.summaries[c].gamma if c in fit.summaries else min(given) for c in learners} if given else None
        with cores(self.n_jobs), progress(self.verbose, self.name(), m) as on_step:

            def finish(drawn: Matrix) -> pd.DataFrame:
                on_step()
                return fit.schema.decode(frame, places, drawn)

            frames, tempered = draws.Drawing(fit.chain, row_weights, settings, learners, gammas, method).tables(
                table, m, finish
            )
        notices.warn_of_tempered_draws([fit.schema.names[column] for column in tempered])
        return frames

    def intervals(self, X: Any, level: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The low and the high ends for X's numbers and times. That share of the holes' true values lies between them.

        An observed cell is its own interval.
        """
        fit = self._fitted()
        check_arguments({"level": level})
        if not isinstance(fit.chain, JointChain):
            raise ValueError(
                "This imputer has no record of its errors: it was saved by an earlier release, or fitted with "
                "as_published=True. Refit it, with as_published=False."
            )
        frame, places = fit.schema.align(X, type(self).__name__)
        with cores(self.n_jobs):
            ends = fit.intervals(fit.schema.matrix(frame, places), level)
        shown = sorted(places[place] for place, column in fit.schema.modelled.items() if isinstance(column, Quantity))
        low, high = (fit.schema.decode(frame, places, end).iloc[:, shown] for end in ends)
        return low, high

    def weights(self, X: Any) -> pd.DataFrame:
        """The tempered importance weights of X's observed cells, in the columns that were incomplete at `fit`."""
        fit = self._fitted()
        frame, places = fit.schema.align(X, type(self).__name__)
        with cores(self.n_jobs):
            weights = fit.weights(fit.schema.matrix(frame, places))
        labels = frame.columns[[places[list(fit.schema.modelled)[column]] for column in weights]]
        return pd.DataFrame(weights, index=frame.index).set_axis(labels, axis=1)

    def diagnostics(self) -> pd.DataFrame:
        """A row for each incomplete column: what was missing, which model filled it, and what weighting did."""
        return summary_table(self._fitted().findings().rows())

    def plot(self, column: Any) -> "Figure":
        """One incomplete column's balance, weights, risk against gamma, values and convergence."""
        from ..diagnostics.plots import column_figure

        findings = self._fitted().findings()
        return column_figure(findings, findings.locate(column))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page with the pattern of holes, the diagnostics and the plots."""
        from ..diagnostics.report import write_report

        return write_report(self._fitted().findings(), path, self.name(), self.n_iter_, self.converged_)

    def trace(self) -> dict[str, dict[Any, list[Any]]]:
        """For each column: under "models" its model in each sweep, under "objective" the score of each search."""
        fit = self._fitted()
        names = fit.schema.names
        return {key: {names[c]: list(steps) for c, steps in sorted(part.items())} for key, part in fit.trace.items()}

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The columns of the output, which are those of the input."""
        self._fitted()
        known = getattr(self, "feature_names_in_", None)
        if input_features is None:
            input_features = [f"x{place}" for place in range(self.n_features_in_)] if known is None else known
        elif known is not None and not np.array_equal(known, input_features):
            raise ValueError("input_features is not equal to feature_names_in_. Pass the names from fit, or None.")
        elif len(input_features) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to number of features ({self.n_features_in_}).")
        return np.array(input_features, dtype=object)

    def __getstate__(self) -> dict[str, Any]:
        return pack({**vars(self), "propensity": seal(self.propensity)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.propensity = unseal(self.propensity)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit_state")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []  # they are preserved, but a frame has no single dtype to check
        return tags

    def _learner(self, column: int) -> Learner:
        """A new one like the column's last. A column that had none gets a linear one."""
        fit = self._fitted()
        if column in fit.choices:
            return self._schedule.learner(fit.choices[column])
        return Logistic() if fit.schema.levels()[column] else Ridge()

    def _fit(self, X: Any, sample_weight: Any = None) -> "Imputer":
        if not is_lazy(X):
            self._learn(X, sample_weight)
            return self
        if sample_weight is not None:
            raise ValueError(
                "sample_weight cannot be used with a Dask frame. Fit on a computed sample, then transform."
            )
        check_arguments(self.get_params(deep=False))
        sample, row_weights, n_rows = distributed.draw_sample(X, as_seed(self.random_state))
        self._learn(sample, row_weights)
        fit = self._fit_state
        fit.row_weighted, fit.patterns.n_rows = False, n_rows
        if row_weights is not None:  # otherwise the sample was the whole table
            distributed.refit_on_all_rows(
                X, fit, {c: self._learner(c) for c in fit.choices}, self._settings(fit.schema)
            )
        return self

    def _filler(self) -> distributed.Filler:
        return distributed.Filler(self._fitted().schema, self._fitted().chain)

    def _transform(self, X: Any) -> pd.DataFrame:
        if is_lazy(X):
            return self._filler().lazily(X)
        fit = self._fitted()
        frame, places = fit.schema.align(X, type(self).__name__)
        if places != sorted(places) and self._is_relabelled():
            frame, places = frame.iloc[:, places], sorted(places)
        table = fit.schema.matrix(frame, places)
        with cores(self.n_jobs):
            fit.chain.replay(table)
        notices.warn_of_open_holes(fit.schema, fit.schema.left_open(frame, places))
        return fit.schema.decode(frame, places, table)

    def _is_relabelled(self) -> bool:
        """Whether `set_output` has scikit-learn write the labels from `fit` over a result, whose order must then match.

        It has no public way to ask, so this looks at what becomes of a table without rows or labels.
        """
        probe = Imputer.transform(self, np.empty((0, self.n_features_in_)))
        return list(probe.columns) != list(range(self.n_features_in_))

    def _learn(self, X: Any, sample_weight: Any) -> tuple[pd.DataFrame, Matrix]:
        arguments = self.get_params(deep=False)
        check_arguments(arguments)
        frame = as_frame(X)
        shared = ("categorical", "class_threshold", "exclude", "bounds", "empty_value")
        schema = Schema.learn(frame, is_labelled(X), **{name: arguments[name] for name in shared})
        row_weights = as_row_weights(sample_weight, len(frame))
        settings, places = self._settings(schema), list(range(frame.shape[1]))
        table = schema.matrix(frame, places)
        if row_weights is not None:
            for label, holes in zip(schema.names, table.holes.T, strict=True):
                if not row_weights[~holes].any():
                    raise ValueError(f"sample_weight is zero wherever {label!r} is observed. Exclude that column.")

        def watch(sweep: int, table: Matrix) -> None:
            if hook := arguments.get("inner_loop_hook"):
                hook(sweep, schema.decode(frame, places, table))

        schedule = self._schedule(self._models, arguments, settings.seed, watch)
        most_steps, left_open = settings.max_iter * int(table.holes.any(axis=0).sum()), schema.left_open(frame, places)
        with cores(self.n_jobs), progress(self.verbose, self.name(), most_steps) as on_step:
            fit, converged = learn(schema, table, left_open, row_weights, settings, schedule, on_step)
        self._fit_state, self.converged_, self.n_features_in_ = fit, converged, frame.shape[1]
        self.gamma_ = {schema.names[column]: summary.gamma for column, summary in fit.summaries.items()}
        self.n_iter_ = max(1, len(fit.changes))  # a complete table takes one pass, for its standby models
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in schema.labels):
            self.feature_names_in_ = np.array(schema.labels, dtype=object)
        notices.warn_of_fit(fit, unsettled=not converged and settings.tol > 0)
        return frame, table

    def _settings(self, schema: Schema, usual_clip: tuple[float, float] = PAPER_CLIP) -> Settings:
        max_iter = self.max_iter if self.n_inner_iter is None else self.n_inner_iter
        strategy = self.initial_strategy if self.baseline_imputer is None else self.baseline_imputer
        gammas = None if isinstance(self.gamma, str) else tuple(np.unique(self.gamma).astype(float).tolist())
        clip, published = usual_clip if isinstance(self.clip, str) else self.clip, bool(self.as_published)
        if published and not self._in_the_paper:
            raise ValueError(f"as_published=True runs the paper's algorithm, which has no {self.name()}. Leave it out.")
        tuned = self._tuned_sweeps if published else None
        return Settings(
            limits=schema.limits(),
            max_iter=max_iter,
            tol=self.tol,
            correction=Correction(self.propensity, None if clip is None else (clip[0], clip[1]), gammas, published),
            spread=self.spread,
            predictors=schema.predictor_sets(self.predictors),
            initial_strategy=as_word(strategy, INITIAL_STRATEGIES),
            seed=as_seed(self.random_state),
            tuned_sweeps=tuned and range(min(tuned.start, max_iter - 1), min(tuned.stop, max_iter)),
            flexible=self._flexible,
            switches=schema.switches(),
        )

    def _fitted(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit_state
