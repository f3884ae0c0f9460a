"""The choice of the trainer."""

import numpy as np

from ..numerics.matrix import Matrix
from ..panel.keys import integer_keys, nominal_keys
from .base import Trainer
from .factor_trainer import FactorTrainer, suits_factors
from .joint_trainer import JointTrainer
from .panel_trainer import PanelTrainer
from .published_trainer import PublishedTrainer
from .settings import Settings


def trainer_for(
    table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int] | None = None
) -> Trainer:
    """Return the paper's trainer if asked for, or else the one that suits the table's shape and its keys.

    It learns the given `columns`, or else all incomplete ones.
    """
    # A column that is only structurally missing gets a model too. Otherwise a later table's holes in it would be filled
    # by the joint Gaussian, which has also learned from the rows where it does not apply.
    columns = columns or table.incomplete_columns()
    if settings.weighting_settings.published:
        return PublishedTrainer(table, row_weights, settings, columns)
    if suits_factors(table, settings, columns):
        return FactorTrainer(table, row_weights, settings, columns)
    keys = [*nominal_keys(table).tolist(), *integer_keys(table, settings.integers)]
    if table.timeline is None and not keys:
        return JointTrainer.of_whole_table(table, row_weights, settings, columns)
    return PanelTrainer(table, row_weights, settings, columns, keys)
