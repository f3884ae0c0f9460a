"""The one imputer class. Each plugin adds a name, its host twin's arguments, and defaults."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from hyperimpute.plugins.core import params
from hyperimpute.plugins.imputers.base import ImputerPlugin
from sklearn import get_config
from sklearn.exceptions import NotFittedError

from .. import distributed
from ..chain import draws
from ..chain.round_robin import fit_chain
from ..chain.settings import Settings
from ..diagnostics.table import summary_table
from ..models.linear import Ridge
from ..numerics.matrix import Matrix
from ..numerics.threads import cores
from ..table.frames import as_frame, as_row_weights, is_labelled, is_lazy
from ..table.schema import Schema
from .arguments import IMPUTATION_ORDERS, INITIAL_STRATEGIES, as_seed, as_word, check_arguments
from .fit import Fit, warn_of_open_holes
from .multiple import draw_tables
from .progress import progress
from .saving import Saveable
from .scheduler import Scheduler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER_CLIP = (0.05, 0.95)


class _Hidden:
    """Hides an inherited method from `hasattr`, which is how scikit-learn tells what an estimator does."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError(f"{owner.__name__} is an imputer: call transform, not predict.")


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedImputer(Saveable, ImputerPlugin):
    """Iterative imputation with importance weights in every column fit. docs/api.md describes the arguments.

    The host's constructor is never called: it reseeds the global generators.
    """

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

    _tuned_sweeps: ClassVar[range | None] = None
    _warm_starts: ClassVar[bool] = True
    _jitters: ClassVar[bool] = False
    missing_values = np.nan  # scikit-learn's base imputer reads this
    predict = fit_predict = _Hidden()

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Categorical(name, [0, 1, 2]) for name in ("initial_strategy", "imputation_order")]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "WeightedImputer":
        """Learn to fill the holes of X. Row weights multiply the importance weights. `y` is ignored."""
        return self._fit(X, sample_weight)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> pd.DataFrame:
        """`fit(X).transform(X)`, without the second pass."""
        if is_lazy(X):
            return self._fit(X, sample_weight)._transform(X)
        frame, table = self._learn(X, sample_weight)
        return self._fit_state.schema.decode(frame, list(range(frame.shape[1])), table.values, table.holes)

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
        row_weights, settings = as_row_weights(sample_weight, len(frame)), self._settings(fit.schema)
        if isinstance(self.clip, str):
            settings = replace(settings, clip=draws.CLIP)
        table = _matrix(fit.schema, frame, places)
        warn_of_open_holes(fit.schema, fit.schema.left_open(frame, places), stacklevel=3)
        with cores(self.n_jobs), progress(self.verbose, self.name(), m) as on_step:

            def finish(drawn: Matrix) -> pd.DataFrame:
                on_step()
                return fit.schema.decode(frame, places, drawn.values, drawn.holes)

            return draw_tables(fit, table, row_weights, settings, m, method, finish)

    def weights(self, X: Any) -> pd.DataFrame:
        """The tempered importance weights of X's observed cells, in the columns that were incomplete at `fit`."""
        fit = self._fitted()
        frame, places = fit.schema.align(X, type(self).__name__)
        table = _matrix(fit.schema, frame, places)
        weights = {column: np.ones(len(table)) for column in fit.summaries}

        def weigh(column: int) -> None:
            if weighting := fit.summaries[column].weighting:
                weights[column] = weighting.weights(table)

        if len(table):
            with cores(self.n_jobs):
                fit.chain.replay(table, weigh)
        cells = {column: np.where(table.holes[:, column], np.nan, weights[column]) for column in weights}
        labels = frame.columns[[places[list(fit.schema.modelled)[column]] for column in weights]]
        return pd.DataFrame(cells, index=frame.index).set_axis(labels, axis=1)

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

    def models(self) -> dict[Any, Any]:
        """The prediction plugin, unfitted, that each incomplete column last used."""
        fit = self._fitted()
        return {fit.schema.names[column]: choice.plugin() for column, choice in sorted(fit.choices.items())}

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

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit_state")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []  # they are preserved, but a frame has no single dtype to check
        return tags

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        raise NotImplementedError

    def _fit(self, X: Any, sample_weight: Any = None) -> "WeightedImputer":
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
            settings, learners = self._settings(fit.schema), {c: choice.learner() for c, choice in fit.choices.items()}
            ridges = {
                c: (found, settings.predictors_of(c)) for c, found in learners.items() if isinstance(found, Ridge)
            }
            distributed.refit_on_all_rows(X, self._filler(), ridges, {c: fit.summaries[c].weighting for c in ridges})
        return self

    def _filler(self) -> distributed.Filler:
        return distributed.Filler(self._fitted().schema, self._fitted().chain)

    def _transform(self, X: Any) -> pd.DataFrame:
        if is_lazy(X):
            return self._filler().lazily(X)
        fit = self._fitted()
        frame, places = fit.schema.align(X, type(self).__name__)
        if getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"]) != "default":
            # Under set_output, scikit-learn writes the labels from fit over the result, so the order must match them.
            frame, places = frame.iloc[:, places], sorted(places)
        table = _matrix(fit.schema, frame, places)
        with cores(self.n_jobs):
            fit.chain.replay(table)
        warn_of_open_holes(fit.schema, fit.schema.left_open(frame, places))
        return fit.schema.decode(frame, places, table.values, table.holes)

    def _learn(self, X: Any, sample_weight: Any) -> tuple[pd.DataFrame, Matrix]:
        arguments = self.get_params(deep=False)
        check_arguments(arguments)
        frame = as_frame(X)
        shared = ("categorical", "class_threshold", "exclude", "bounds", "empty_value")
        schema = Schema.learn(frame, is_labelled(X), **{name: arguments[name] for name in shared})
        row_weights = as_row_weights(sample_weight, len(frame))
        settings, places = self._settings(schema), list(range(frame.shape[1]))
        table = _matrix(schema, frame, places)
        if row_weights is not None:
            for label, holes in zip(schema.names, table.holes.T, strict=True):
                if not row_weights[~holes].any():
                    raise ValueError(f"sample_weight is zero wherever {label!r} is observed. Exclude that column.")

        def before_sweep(sweep: int, table: Matrix) -> None:
            arguments["inner_loop_hook"](sweep, schema.decode(frame, places, table.values, table.holes))

        order = as_word(self.imputation_order, IMPUTATION_ORDERS)
        scheduler = self._scheduler(order, settings.seed, before_sweep if arguments.get("inner_loop_hook") else None)
        most_steps = settings.max_iter * int(table.holes.any(axis=0).sum())
        with cores(self.n_jobs), progress(self.verbose, self.name(), most_steps) as on_step:
            run = fit_chain(table, row_weights, settings, scheduler, on_step)

        traces: dict[str, Any] = {"objective": scheduler.perf_trace, "models": scheduler.model_trace}
        if scheduler.failures:
            traces["failures"] = scheduler.failures
        self._fit_state = Fit(
            schema=schema,
            chain=run.chain,
            summaries=run.summaries,
            patterns=run.patterns,
            left_open=schema.left_open(frame, places),
            choices=scheduler.choices,
            trace={name: {int(key): steps for key, steps in trace.items()} for name, trace in traces.items()},
            changes=run.changes,
            row_weighted=row_weights is not None,
        )
        self.gamma_ = {schema.names[column]: summary.gamma for column, summary in run.summaries.items()}
        self.n_iter_ = max(1, len(run.changes))  # a complete table takes one pass, for its standby models
        self.converged_, self.n_features_in_ = run.converged, frame.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in schema.labels):
            self.feature_names_in_ = np.array(schema.labels, dtype=object)
        self._fit_state.warn(unsettled=not run.converged and settings.tol > 0)
        return frame, table

    def _settings(self, schema: Schema) -> Settings:
        max_iter = self.max_iter if self.n_inner_iter is None else self.n_inner_iter
        strategy = self.initial_strategy if self.baseline_imputer is None else self.baseline_imputer
        tuned = self._tuned_sweeps
        return Settings(
            limits=schema.limits(),
            max_iter=max_iter,
            tol=self.tol,
            gammas=None if isinstance(self.gamma, str) else tuple(np.unique(self.gamma).astype(float).tolist()),
            clip=PAPER_CLIP if isinstance(self.clip, str) else None if self.clip is None else tuple(self.clip),
            propensity=self.propensity,
            spread=self.spread,
            predictors=schema.predictor_sets(self.predictors),
            initial_strategy=as_word(strategy, INITIAL_STRATEGIES),
            seed=as_seed(self.random_state),
            tuned_sweeps=tuned and range(min(tuned.start, max_iter - 1), min(tuned.stop, max_iter)),
            warm_starts=self._warm_starts,
            jitters=self._jitters,
        )

    def _fitted(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit_state


def _matrix(schema: Schema, frame: pd.DataFrame, places: list[int]) -> Matrix:
    return Matrix.of(schema.encode(frame, places), schema.levels())
