"""The default trainer: importance-weighted regressions on inputs that a joint model of the row has completed.

It departs from chained equations in what stands in the predictors' holes. That is not the other regressions' fills, but
the conditional means of a joint model: a Gaussian, or mixtures of them, fitted by EM to the incomplete table. With R_j
the indicator that column j is observed, the column's model f_j minimises

    sum over the rows with R_j = 1 of  w(x)^gamma L(y_j, f_j(c(x))),    w(x) = P(R_j = 0 | x) / P(R_j = 1 | x).

L is the model's loss. c(x) is the row, masked with a pattern of holes from the rows to impute, and then completed by
the joint model. That model is cross-fitted, so no row is completed by one that has seen it.

1. Before the sweeps, the joint model is fitted: to all folds, and without each.
2. For each column, `training_sets` gives the weights w and the completed rows c(x). The loop in `round_robin` chooses
   gamma and fits f_j, which `keep` then takes.
3. After a sweep, ridge regressions that saw only a sample are refitted on all rows, and the table is filled. The
   Gaussian's EM then makes one more step. If that hardly moves its conditional means, no further sweep is needed.

No column's model depends on another's, so they can be fitted side by side, and one sweep is usually all. In a broad
table, some columns need no model of their own: see `shared_columns`.
"""

from collections.abc import Callable

import numpy as np

from ..models.joint_mean import JointMean
from ..numerics.matrix import Matrix
from ..weights.split import MissingnessSplit
from .all_rows import RowWeighting, refit_from_grams
from .base import Trainer
from .column_fit import ColumnFit, TrainingSet
from .error_model import ErrorModel
from .expected_error import HeldOutFills, joint_gaussian_errors
from .filling import initial_values, put_initial
from .indicators import find_indicators
from .joint_imputation import JointImputationModel
from .settings import Settings
from .shared_columns import shared_columns
from .training_sets import JointModelFits

_THREADED_CELLS = 30_000  # it affects only the speed


class JointTrainer(Trainer):
    """Learns a `JointImputationModel` for some columns of a table."""

    def __init__(
        self,
        table: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        columns: list[int],
        initial: np.ndarray | None = None,
    ) -> None:
        """Fit the joint models. No model sees the `initial` values: the first sweep's change is measured from them."""
        self.table = table
        self._row_weights, self._settings = row_weights, settings
        put_initial(table, initial_values(table, None, "mean", settings.limits) if initial is None else initial)
        # All columns get one seed, so that columns that say the same are filled alike.
        self.splits = {
            column: MissingnessSplit(table, column, settings.predictors_of(column), settings.seed, row_weights)
            for column in columns
        }
        # A flexible learner shares its own work out among the threads.
        self.side_by_side = not settings.flexible and table.values.size > _THREADED_CELLS
        self.conditional_sds = {}

        self._joint_fits = JointModelFits(table, row_weights, settings, columns)
        self._shared: dict[int, HeldOutFills] = {}
        self._sampled: dict[int, RowWeighting] = {}  # the columns whose models are to be refitted on all rows
        self._model = JointImputationModel(
            settings.limits,
            self._joint_fits.joints(),
            self._joint_fits.joint_of_column,
            constants={column: split.constant for column, split in self.splits.items() if split.constant is not None},
            indicators=find_indicators(table, settings.switches),
        )

    @classmethod
    def of_whole_table(
        cls, table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int]
    ) -> "JointTrainer":
        """Return the trainer that fills a table by itself, and not as a part of a panel trainer."""
        initial = initial_values(table, row_weights, settings.initial_strategy, settings.limits)
        trainer = cls(table, row_weights, settings, columns, initial)
        if settings.may_share and trainer.columns_to_fit():
            trainer._share(shared_columns(table, trainer._joint_fits.fits[0], settings, trainer.columns_to_fit()))
        if not trainer.columns_to_fit():  # there will be no sweep to fill it
            if trainer._shared:
                trainer.finish_models()
            trainer.conditional_sds = trainer._model.fill(table)
        return trainer

    def _share(self, shared: dict[int, HeldOutFills]) -> None:
        """Give these columns the joint Gaussian's mean for their model."""
        self._shared = shared
        for column in shared:
            self._model.models[column] = JointMean(n_classes=0)
            if len(self._joint_fits.fits[0].rows) < len(self.table):
                self._sampled[column] = RowWeighting(weighting=None)

    def columns_to_fit(self) -> list[int]:
        return [column for column in super().columns_to_fit() if column not in self._shared]

    def shared_fills(self) -> dict[int, HeldOutFills]:
        return dict(self._shared)

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        return self._joint_fits.training_set(self.splits[column], self._settings.weighting_settings)

    def keep(self, fit: ColumnFit) -> None:
        """Store the column's model, with what `weights`, `transform` and the refit on all rows must know of its fit."""
        column, split = fit.column, self.splits[fit.column]
        task, propensity_odds = fit.training_set.task, fit.training_set.propensity_odds
        self._model.models[column] = fit.model
        # The propensity did not see the columns that go missing with this one, so neither may it later.
        self._model.co_missing[column] = np.setdiff1d(split.predictors, propensity_odds.split.predictors)

        # A row that is better determined than any training row is beyond what the model has learned.
        self._model.least_training_sds.pop(column, None)
        if not task.n_classes and not fit.model.suits_any_pattern:
            training_sds = task.table.conditional_sds(np.arange(len(task.table)))
            self._model.least_training_sds[column] = float(training_sds.min())

        # A ridge regression that saw a sample is refitted from the weighted Gram matrix of all observed rows. Where the
        # model is the joint Gaussian's own mean, the Gaussian is refitted from the unweighted one of all rows.
        self._sampled.pop(column, None)
        n_sampled = len(fit.weights.values)
        if fit.model.gram_rows == "observed" and n_sampled < split.n_observed:
            is_cross_fitted = propensity_odds.held_out is not None
            cross_fitted = (split.observed(n_sampled), fit.weights.values) if is_cross_fitted else None
            self._sampled[column] = RowWeighting(fit.weights.weighting, cross_fitted)
        elif fit.model.gram_rows == "all" and len(self._joint_fits.fits[0].rows) < len(self.table):
            self._sampled[column] = RowWeighting(weighting=None)

    def end_sweep(self) -> float:
        next_move = self.finish_models()
        self.conditional_sds = self._model.fill(self.table)
        return next_move

    def finish_models(self) -> float:
        """Refit the sweep's models on all rows, and make an EM step.

        Return the median move of the conditional means in that step, or the largest such median of several Gaussians.
        """
        self._model.joints = self._joint_fits.joints()
        refit_from_grams(self._model, self._sampled, self._row_weights, self._sum_over_rows)
        return max(fit.step() for fit in self._joint_fits.fits)

    def _sum_over_rows(self, statistic: Callable[[Matrix], np.ndarray]) -> np.ndarray:
        """Sum a statistic over the table's parts, of which a table in memory has one."""
        return statistic(self.table)

    def imputation_model(self) -> JointImputationModel:
        return self._model

    def predictions(self, column: int, rows: np.ndarray) -> np.ndarray:
        return self._model.predict(self.table.take(rows), column)[0]

    def fallback_errors(self, columns: np.ndarray) -> dict[int, ErrorModel]:
        """A column without a model is filled by its joint Gaussian, and so gets that one's held-out errors."""
        errors: dict[int, ErrorModel] = {}
        for index, fit in enumerate(self._joint_fits.fits):
            errors |= joint_gaussian_errors(fit, columns[self._joint_fits.joint_of_column[columns] == index])
        return errors
