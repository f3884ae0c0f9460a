"""What lies behind an imputer's public methods: its state, and the way from its arguments to a fit and to fills."""

from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..diagnostics.final_table import record_final_table
from ..diagnostics.findings import note_rules
from ..fitting.settings import Settings
from ..isolation import import_for_fitting
from ..models.base import Learner
from ..models.linear import Logistic, Ridge
from ..numerics.matrix import Matrix
from ..numerics.progress import part
from ..numerics.threads import cores
from ..sampling.realistic.training import HeldOutCells
from ..state import Stored, pack
from ..table.codec import TableCodec
from ..table.constraints.application import record_errors
from ..table.drift import DriftReference
from ..table.frames import as_row_weights, is_lazy
from ..weights.sealed import seal, unseal
from ..weights.shift import WeightingSettings
from . import as_fitted, censored, distributed, notices, output, realistic, size
from .arguments import INITIAL_STRATEGIES, as_seed, as_word, check_arguments
from .first_look import read_table
from .fit import Fit
from .learning import learn
from .parameters import PlainParameters
from .progress import shown_progress
from .schedule import Schedule
from .signatures import SharedArguments

if TYPE_CHECKING:
    from typing_extensions import Self

PAPER_CLIP = (0.05, 0.95)
_FEW_FEATURES = 50  # in a single row. Setting the threads up would be a tenth of its time


class ImputerCore(SharedArguments, Stored, PlainParameters):
    """An imputer's state and inner steps. Its subclasses, down to `Imputer`, add the public methods."""

    gamma_: dict[Hashable, float]
    """The gamma of each incomplete column."""
    n_iter_: int
    """The number of sweeps made."""
    converged_: bool
    """Whether the sweeps stopped before `max_iter` forced them to."""
    n_features_in_: int
    """The number of columns at `fit`."""
    feature_names_in_: np.ndarray
    """The columns' labels at `fit`. It is set only if all are strings."""

    _name: ClassVar[str]
    _models: ClassVar[tuple[str, ...]] = ()  # the prediction plugins for numbers and for categories
    _schedule: ClassVar[type[Schedule]] = Schedule
    _tuned_sweeps: ClassVar[range | None] = None  # under `as_published`
    _in_the_paper: ClassVar[bool] = True
    _flexible: ClassVar[bool] = True
    # The command sets these: to have the rules of `where="auto"` beside its user's, but none for an analysis's
    # variables.
    _adds_sure_rules = False
    _analysed_labels: tuple[str, ...] = ()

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

    def _fit(self, X: Any, sample_weight: Any = None) -> "Self":
        if not is_lazy(X):
            self._learn(X, sample_weight)
            return self
        if sample_weight is not None:
            raise ValueError(
                "sample_weight cannot be used with a Dask frame. Fit on a computed sample, then transform."
            )
        check_arguments(arguments := self.get_params(deep=False))
        realistic.refuse_dask(self.strategy == "sample")
        sample, row_weights, n_rows = distributed.draw_sample(X, as_seed(self.random_state), arguments)
        codec, _ = self._learn(sample, row_weights)
        fit = self._fit_state
        fit.row_weighted, fit.patterns.n_rows = False, n_rows
        if row_weights is not None:  # otherwise the sample was the whole table
            distributed.refit_on_all_rows(X, fit, {c: self._learner(c) for c in fit.choices}, self._settings(codec))
        return self

    def _filler(self) -> distributed.Filler:
        distributed.refuse_periodic(bool(self._fitted().schema.periodic))
        distributed.refuse_structure(self._fitted().schema.structure is not None)
        realistic.refuse_dask(self._fitted().sampler is not None)
        return distributed.Filler(replace(self._fitted(), summaries={}))  # the workers need no diagnostics

    def _enter(self, X: Any) -> tuple[TableCodec, Matrix]:
        """Return X as a working matrix, with the codec that turns such a matrix into a frame like X again."""
        codec = TableCodec.of(self._fitted().schema, X, type(self).__name__)
        table = codec.matrix()
        notices.warn_of_outliers(codec, at_fit=False)
        notices.warn_of_drift(codec, table)
        return codec, table

    def _transform(self, X: Any) -> Any:
        if is_lazy(X):
            output.refuse_container_for_dask(self)
            filler = self._filler()
            order = output.column_order(self, filler.places_in(X))
            return filler.lazily(X if order is None else X.iloc[:, order])
        codec, table = self._enter(X)
        notices.warn_of_batch(codec)
        is_one_short_row = len(table) == 1 and table.layout.width <= _FEW_FEATURES
        with nullcontext() if is_one_short_row else cores(self.n_jobs):
            if self._fitted().sampler:
                codec = realistic.draw_table(self._fitted(), codec, table)
            else:
                self._fitted().transform(table)
        return output.transformed(self, codec, table)

    def _learn(self, X: Any, sample_weight: Any) -> tuple[TableCodec, Matrix]:
        check_arguments(arguments := self.get_params(deep=False))
        size.refuse_beyond_memory(X)
        import_for_fitting()
        with shown_progress(self.verbose, self._name):
            return self._learn_with(arguments, X, sample_weight)

    def _learn_with(self, arguments: dict[str, Any], X: Any, sample_weight: Any) -> tuple[TableCodec, Matrix]:
        with part(0.4 if size.is_wide(X) else 0.0):
            leaves_blanks = self.where == "auto" or self._adds_sure_rules
            codec, table, first_look = read_table(X, arguments, leaves_blanks, self._analysed_labels)
        size.refuse_pairing(len(codec.schema.modelled), arguments)
        schema, row_weights = codec.schema, as_row_weights(sample_weight, len(codec.frame))
        settings = self._settings(codec)
        schema.drift_reference = DriftReference.of(schema, table)
        notices.warn_of_row_order(X, sample_weight=sample_weight)
        notices.warn_of_table(codec, self.categorical)
        notices.warn_of_far_bounds(codec, table, self.bounds)
        notices.warn_of_outliers(codec, at_fit=True)
        if not table.holes.any():  # or else the user would take the table for complete
            notices.warn_of_absent_visits(codec, table)
        if row_weights is not None:
            for column, label in enumerate(schema.names):
                if not row_weights[table.observed(column)].any():
                    raise ValueError(f"sample_weight is zero wherever {label!r} is observed. Exclude that column.")

        def watch(sweep: int, table: Matrix) -> None:
            if hook := arguments.get("inner_loop_hook"):
                hook(sweep, codec.result(codec.filled(table)))

        skips_complete = self.skip_complete
        if isinstance(skips_complete, str):
            skips_complete = bool(table.incomplete_columns())
        schedule = self._schedule(self._models, arguments, settings.seed, watch)
        with cores(self.n_jobs):
            held_out: dict[int, HeldOutCells] | None = {} if self.strategy == "sample" else None
            censored_columns = censored.learn_censored(codec, table, row_weights, self.predictors, settings.seed)
            seen = censored_columns.with_stand_ins(table) if censored_columns else table
            columns = seen.incomplete_columns() if skips_complete else list(range(len(schema.modelled)))
            with part(1.0 if held_out is None else 0.6 if self._flexible else 0.3):
                fit, converged = learn(
                    schema, seen, columns, codec.unfilled_shares(), row_weights, settings, schedule, held_out
                )
            if censored_columns:
                table.values[:] = seen.values
                censored.add_to_fit(fit, censored_columns, table, row_weights, self.strategy)
            record_errors(schema, {column: summary.error for column, summary in fit.summaries.items()})
            as_fitted.prepare(fit, table, self.bounds, row_weights)
            if held_out is not None:
                codec, table = realistic.learn_sampler(fit, codec, row_weights, settings, self.predictors, held_out)
        record_final_table(schema, table, fit.summaries, drawn=fit.sampler is not None)
        fit.first_look = first_look
        note_rules(schema, table, fit.summaries, first_look)
        self._fit_state, self.converged_, self.n_features_in_ = fit, converged, len(schema.input_labels)
        self.gamma_ = {label: fit.summaries[column].gamma for column, label in schema.shown(fit.summaries).items()}
        self.n_iter_ = max(1, len(fit.changes))  # a complete table takes one pass, for its fallback models
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in schema.input_labels):
            self.feature_names_in_ = np.array(schema.input_labels, dtype=object)
        notices.warn_of_fit(fit, unsettled=not converged and settings.tol > 0, of_blanks=self.where != {})
        return codec, table

    def _settings(self, codec: TableCodec, usual_clip: tuple[float, float] = PAPER_CLIP) -> Settings:
        max_iter = self.max_iter if self.n_inner_iter is None else self.n_inner_iter
        strategy = self.initial_strategy if self.baseline_imputer is None else self.baseline_imputer
        gammas = None if isinstance(self.gamma, str) else tuple(np.unique(self.gamma).astype(float).tolist())
        clip, published = usual_clip if isinstance(self.clip, str) else self.clip, bool(self.as_published)
        if published and not self._in_the_paper:
            raise ValueError(f"as_published=True runs the paper's algorithm, which has no {self._name}. Leave it out.")
        if published and codec.schema.structure:
            raise ValueError("as_published=True runs the paper's algorithm, which has no time or groups. Leave it out.")
        if published and codec.schema.censored:
            raise ValueError("as_published=True runs the paper's algorithm, which has no censored. Leave it out.")
        if published and self.strategy != "mean":
            raise ValueError(f"as_published=True runs the paper's algorithm, which has no strategy={self.strategy!r}.")
        schema, tuned = codec.schema, self._tuned_sweeps if published else None
        return Settings(
            limits=schema.limits(),
            max_iter=max_iter,
            tol=self.tol,
            weighting_settings=WeightingSettings(
                self.propensity, None if clip is None else (clip[0], clip[1]), gammas, published
            ),
            # "sample" draws without the spread, but keeps it so that `impute_multiple` starts as under "mean".
            spread=0.0 if self.strategy == "median" else self.spread,
            fills_medians=self.strategy == "median",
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
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit_state
