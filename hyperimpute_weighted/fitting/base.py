"""The contract of a fitted imputation model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..numerics.matrix import Matrix
from ..panel.panel_featuriser import PanelFeaturiser
from ..weights.weighting import Weighting
from .indicators import Indicators


class ImputationModel(Protocol):
    """All that a trainer has learned, and all that is needed to fill a table."""

    @property
    def is_published(self) -> bool:
        """Whether this is the paper's algorithm, whose models take the other columns' fills for data."""

    @property
    def featuriser(self) -> PanelFeaturiser | None:
        """What turns other rows into predictors. It is None where a row's fills depend on that row alone."""

    @property
    def indicators(self) -> Sequence[Indicators]:
        """The sets of 0/1 columns that each code one category."""

    def transform(self, table: Matrix) -> None:
        """Fill the table's holes in place."""

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        """Return each row's importance weight, for each column that has a weighting."""
