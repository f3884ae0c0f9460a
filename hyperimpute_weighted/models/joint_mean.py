"""The joint model as a column's model: the column's conditional mean, given the row's other cells."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.completed import Completed
from ..numerics.matrix import Matrix
from ..state import saved
from .base import Predictor
from .joint.gaussian import Gaussian
from .joint.model import JointModel


@saved("guess")
@dataclass
class JointMean(Predictor):
    """It has no parameters, since a table that the joint model completed carries the conditional means."""

    n_classes: int

    suits_any_pattern = True
    gram_rows = "all"

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        assert isinstance(table, Completed)
        if not self.n_classes:
            return table.joint_mean[rows, 0]
        probabilities = np.full((len(rows), self.n_classes), 1e-12)  # for the rare levels, which have no indicator
        probabilities[:, : table.joint_mean.shape[1]] += table.joint_mean[rows]
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def refit_from_gram(self, gram: np.ndarray, joint: JointModel) -> tuple[Predictor, JointModel]:
        """Refit the joint Gaussian. That is one more step of its EM, on all rows in place of a sample."""
        return self, replace(joint, gaussian=Gaussian.of(gram, joint.penalty))
