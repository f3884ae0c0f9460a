"""The choice of the trainer."""

import numpy as np

from ..numerics.matrix import Matrix
from ..panel.keys import integer_keys, nominal_keys
from .base import Trainer
from .joint_trainer import JointTrainer
from .panel_trainer import PanelTrainer
from .published_trainer import PublishedTrainer
from .settings import Settings


def trainer_for(table: Matrix, row_weights: np.ndarray | None, settings: Settings) -> Trainer:
    """Return the paper's trainer if asked for, the panel one if rows inform each other, and else the joint one."""
    columns = np.flatnonzero(table.holes.any(axis=0)).tolist()
    if settings.weighting_settings.published:
        return PublishedTrainer(table, row_weights, settings, columns)
    keys = [*nominal_keys(table).tolist(), *integer_keys(table, settings.integers)]
    if table.timeline is None and not keys:
        return JointTrainer.of_whole_table(table, row_weights, settings, columns)
    return PanelTrainer(table, row_weights, settings, columns, keys)
