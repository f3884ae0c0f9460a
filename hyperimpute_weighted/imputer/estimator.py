"""The one imputer class. Each method adds a name, its host twin's arguments, and its models."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from ..diagnostics.findings import note_rules
from ..diagnostics.table import summary_table
from ..fitting.settings import Settings
from ..models.base import Learner
from ..models.linear import Logistic, Ridge
from ..numerics.matrix import Matrix
from ..numerics.threads import cores
from ..sampling.donor_sampler import DonorSampler
from ..state import Stored, pack
from ..table.codec import TableCodec
from ..table.frames import as_row_weights, is_lazy
from ..weights.odds import LIGHT_CLIP
from ..weights.sealed import seal, unseal
from ..weights.shift import WeightingSettings
from ..weights.split import usable_rows
from . import distributed, notices, output
from .arguments import INITIAL_STRATEGIES, as_seed, as_word, check_arguments
from .fit import Fit
from .learning import learn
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
    bounds: Any = "auto"
    empty_value: Any = None
    n_jobs: int | None = None
    verbose: Any = "auto"
    as_published: bool = False
    time: Any = None
    groups: Any = None
    lookahead: bool = True
    where: Any = None
    derived: Any = None
    precision: str | None = None
    missing_values: Any = np.nan
    add_indicator: bool = False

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

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit(X).transform(X)`, without the second pass."""
        if is_lazy(X):
            return self._fit(X, sample_weight)._transform(X)
        return output.transformed(self, *self._learn(X, sample_weight))

    def transform(self, X: Any) -> Any:
        """A copy of X with its holes filled by the fitted sweeps."""
        return self._transform(X)

    def impute_multiple(
        self,
        X: Any,
        m: int = 20,
        *,
        method: str = "auto",
        sample_weight: Any = None,
        formula: str | None = None,
        family: str = "gaussian",
        delta: Mapping[Any, Any] | None = None,
    ) -> list[Any]:
        """`m` copies of X whose holes hold random draws, for analyses that `pool` then combines.

        Every model is fitted anew on X. `formula` and `family` name the analysis to come, so that the draws keep its
        interactions and curves, and `delta` shifts some columns' draws. Without those, an imputer with the published
        method takes "auto" for "residual".
        """
        fit, analysis = self._fitted(), {"formula": formula, "family": family, "delta": delta}
        check_arguments(arguments := {**self.get_params(deep=False), "m": m, "method": method, **analysis})
        if formula is None and family != "gaussian":
            raise ValueError(f"family={family!r} describes an analysis. Give its formula too.")
        if (formula is not None or delta is not None) and method != "auto":
            raise ValueError(f"formula and delta do not work with method={method!r}. Leave method out.")
        if method == "auto" and formula is None and delta is None and fit.model.is_published:
            method = "residual"
        if fit.row_weighted and sample_weight is None:
            raise ValueError("fit was given sample_weight, so the draws need it too. Pass X's row weights.")
        codec, table = self._enter(X)
        row_weights, settings = as_row_weights(sample_weight, len(table)), self._settings(codec, LIGHT_CLIP)
        notices.warn_of_batch(codec, table)
        learners = {c: self._learner(c) for c in np.flatnonzero(table.holes.any(axis=0)).tolist()}
        if bare := [column for column in learners if not usable_rows(table, column, row_weights).any()]:
            raise ValueError(
                f"Column {fit.schema.names[bare[0]]!r} has no observed value to learn from in X. "
                "Draws refit each model on X, so pass the whole table."
            )
        given = settings.weighting_settings.gammas
        gammas = {c: fit.summaries[c].gamma if c in fit.summaries else min(given) for c in learners} if given else None
        with cores(self.n_jobs), progress(self.verbose, self.name(), m) as on_step:
            if method == "auto":
                from .multiple import draw_posterior  # point fills need not wait for its models to load

                return draw_posterior(fit, codec, table, m, row_weights, settings, learners, arguments, on_step)

            def finish(drawn: Matrix) -> Any:
                on_step()
                return codec.result(codec.filled(drawn))

            drawing = DonorSampler(
                fit.model, row_weights, settings, learners, gammas, method, codec.structural_missingness()
            )
            frames, tempered = drawing.tables(table, m, finish)
        notices.warn_of_tempered_draws([fit.schema.names[column] for column in tempered])
        return frames

    def intervals(self, X: Any, level: float = 0.9) -> tuple[Any, Any]:
        """The low and the high ends for X's numbers and times. That share of the holes' true values lies between them.

        An observed cell is its own interval.
        """
        fit = self._fitted()
        check_arguments({"level": level})
        if fit.model.is_published:
            raise ValueError(
                "This imputer has no record of its errors: it was saved by an earlier release, or fitted with "
                "as_published=True. Refit it, with as_published=False."
            )
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            if fills := codec.matrix() if fit.schema.rules else None:
                fit.model.transform(fills)
            return codec.ends(*fit.intervals(table, level), fills)

    def weights(self, X: Any) -> Any:
        """The tempered importance weights of X's observed cells, in the columns that were incomplete at `fit`."""
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            return codec.by_cell(self._fitted().weights(table), table)

    def diagnostics(self) -> pd.DataFrame:
        """A row for each incomplete column: what was missing, which model filled it, and what weighting did."""
        return summary_table(self._fitted().findings().rows())

    def plot(self, column: Any) -> "Figure":
        """One incomplete column's balance, weights, risk against gamma, values, convergence and series."""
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
        """The columns of the output, which are those of the input and then any indicators."""
        return output.feature_names(self._fitted().schema, getattr(self, "feature_names_in_", None), input_features)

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
        """Return a new learner like the column's last. A column that had none gets a linear one."""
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
        check_arguments(arguments := self.get_params(deep=False))
        sample, row_weights, n_rows = distributed.draw_sample(X, as_seed(self.random_state), arguments)
        codec, _ = self._learn(sample, row_weights)
        fit = self._fit_state
        fit.row_weighted, fit.patterns.n_rows = False, n_rows
        if row_weights is not None:  # otherwise the sample was the whole table
            distributed.refit_on_all_rows(X, fit, {c: self._learner(c) for c in fit.choices}, self._settings(codec))
        return self

    def _filler(self) -> distributed.Filler:
        distributed.refuse_structure(self._fitted().schema.structure is not None)
        return distributed.Filler(self._fitted().schema, self._fitted().model)

    def _enter(self, X: Any) -> tuple[TableCodec, Matrix]:
        """Return X as a working matrix, with the codec that turns such a matrix into a frame like X again."""
        codec = TableCodec.of(self._fitted().schema, X, type(self).__name__)
        return codec, codec.matrix()

    def _transform(self, X: Any) -> Any:
        if is_lazy(X):
            return self._filler().lazily(X)
        codec, table = self._enter(X)
        notices.warn_of_batch(codec, table)
        with cores(self.n_jobs):
            self._fitted().model.transform(table)
        return output.transformed(self, codec, table)

    def _learn(self, X: Any, sample_weight: Any) -> tuple[TableCodec, Matrix]:
        check_arguments(arguments := self.get_params(deep=False))
        codec = TableCodec.learn(X, arguments)
        schema, row_weights = codec.schema, as_row_weights(sample_weight, len(codec.frame))
        settings, table = self._settings(codec), codec.matrix()
        notices.warn_of_table(codec, self.categorical)
        if row_weights is not None:
            for column, label in enumerate(schema.names):
                if not row_weights[table.observed(column)].any():
                    raise ValueError(f"sample_weight is zero wherever {label!r} is observed. Exclude that column.")

        def watch(sweep: int, table: Matrix) -> None:
            if hook := arguments.get("inner_loop_hook"):
                hook(sweep, codec.result(codec.filled(table)))

        schedule = self._schedule(self._models, arguments, settings.seed, watch)
        most_steps = settings.max_iter * len(table.incomplete_columns())
        with cores(self.n_jobs), progress(self.verbose, self.name(), most_steps) as on_step:
            fit, converged = learn(schema, table, codec.unfilled_shares(), row_weights, settings, schedule, on_step)
        note_rules(schema, table, fit.summaries)
        self._fit_state, self.converged_, self.n_features_in_ = fit, converged, len(schema.labels)
        self.gamma_ = {schema.names[column]: summary.gamma for column, summary in fit.summaries.items()}
        self.n_iter_ = max(1, len(fit.changes))  # a complete table takes one pass, for its fallback models
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in schema.labels):
            self.feature_names_in_ = np.array(schema.labels, dtype=object)
        notices.warn_of_fit(fit, unsettled=not converged and settings.tol > 0)
        return codec, table

    def _settings(self, codec: TableCodec, usual_clip: tuple[float, float] = PAPER_CLIP) -> Settings:
        max_iter = self.max_iter if self.n_inner_iter is None else self.n_inner_iter
        strategy = self.initial_strategy if self.baseline_imputer is None else self.baseline_imputer
        gammas = None if isinstance(self.gamma, str) else tuple(np.unique(self.gamma).astype(float).tolist())
        clip, published = usual_clip if isinstance(self.clip, str) else self.clip, bool(self.as_published)
        if published and not self._in_the_paper:
            raise ValueError(f"as_published=True runs the paper's algorithm, which has no {self.name()}. Leave it out.")
        if published and codec.schema.structure:
            raise ValueError("as_published=True runs the paper's algorithm, which has no time or groups. Leave it out.")
        schema, tuned = codec.schema, self._tuned_sweeps if published else None
        return Settings(
            limits=schema.limits(),
            max_iter=max_iter,
            tol=self.tol,
            weighting_settings=WeightingSettings(
                self.propensity, None if clip is None else (clip[0], clip[1]), gammas, published
            ),
            spread=self.spread,
            predictors=codec.predictors(self.predictors, published),
            initial_strategy=as_word(strategy, INITIAL_STRATEGIES),
            seed=as_seed(self.random_state),
            tuned_sweeps=tuned and range(min(tuned.start, max_iter - 1), min(tuned.stop, max_iter)),
            flexible=self._flexible,
            switches=schema.switches(),
            integers=schema.integers(),
        )

    def _fitted(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit_state
