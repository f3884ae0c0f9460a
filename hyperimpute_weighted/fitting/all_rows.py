"""Ridge regressions that were tuned on a sample, refitted on every row from Gram matrices summed batch by batch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..models.joint.gaussian import Gaussian
from ..models.joint_mean import JointMean
from ..models.patternwise import PatternwiseModel
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, slices
from ..numerics.threads import parallel_map
from ..weights.weighting import Weighting
from .joint_imputation import JointImputationModel, batches

_GRAM_CELLS = 1 << 22
_PIECES = 8


class Weighed(NamedTuple):
    weighting: Weighting | None
    # The rows that a flexible propensity was fitted on, and their weights from the folds that left them out.
    known: tuple[np.ndarray, np.ndarray] | None = None


def in_portions(chain: JointImputationModel, weighed: dict[int, Weighed]) -> list[dict[int, Weighed]]:
    """Columns that share a joint model, and as many as leave their Gram matrices small."""
    portions = []
    for owner, joint in enumerate(chain.joints):
        columns = sorted(column for column in weighed if chain.owners[column] == owner)
        repeats = [column for column in columns if isinstance(chain.models[column], JointMean)][1:]
        own = [(column, weighed[column]) for column in columns if column not in repeats]
        portions += [dict(own[piece]) for piece in slices(len(own), 1 + _GRAM_CELLS // len(joint.features) ** 2)]
    return portions


def grams(
    chain: JointImputationModel, table: Matrix, row_weights: np.ndarray | None, portion: dict[int, Weighed]
) -> np.ndarray:
    """For each column of a portion, the expected Gram matrix of its weighted observed rows.

    A column that the joint Gaussian fills has all rows, unweighted: they make one more step of its EM.
    """
    joint, pieces = chain.joints[chain.owners[next(iter(portion))]], batches(table, len(table))
    base, size = None if row_weights is None else mean_one(row_weights), len(joint.features) + 1

    def accumulate(run: slice) -> np.ndarray:
        total = np.zeros((len(portion), size, size))
        for piece in pieces[run]:
            batch = Matrix(table.values[piece], table.holes[piece], table.layout)
            weightings = np.ones((len(portion), len(batch)))
            for weights, (column, (weighting, known)) in zip(weightings, portion.items(), strict=True):
                if weighting:
                    weights[:] = chain.weights_of(batch, column, weighting)
                if base is not None:
                    weights *= base[piece]
                if known:
                    inside = slice(*np.searchsorted(known[0], [piece.start, piece.stop]))
                    weights[known[0][inside] - piece.start] = known[1][inside]
                if not isinstance(chain.models[column], JointMean):
                    weights *= table.observed(column, piece)
            total += joint.gaussian.grams(joint.incomplete_design(batch), weightings)
        return total

    runs = slices(len(pieces), 1 + len(pieces) // _PIECES)
    return sum(parallel_map(accumulate, runs), np.zeros((len(portion), size, size)))


def refit(chain: JointImputationModel, portion: dict[int, Weighed], found: np.ndarray) -> None:
    for column, gram in zip(portion, found, strict=True):
        model, owner = chain.models[column], chain.owners[column]
        if isinstance(model, PatternwiseModel):
            chain.models[column] = model.refitted(gram)
        else:
            chain.joints[owner] = replace(chain.joints[owner], gaussian=Gaussian.of(gram, chain.joints[owner].penalty))
