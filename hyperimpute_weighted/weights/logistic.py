"""The paper's propensity model: logistic regression, with the penalty that balances the two groups best."""

from dataclasses import dataclass

import numpy as np

from ..numerics.logistic import fit_binary, with_ones
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from .sample import PropensitySample
from .weighting import clip_limits, tempered

PENALTIES = (100.0, 10.0, 1.0, 0.1)  # scikit-learn's C from 0.01 to 10


@saved("linear-odds")
@dataclass
class LinearOdds:
    coef: np.ndarray

    def log_odds(self, table: Matrix) -> np.ndarray:
        return table.project(self.coef)


class LogisticPropensity:
    """Estimates one column's propensity, starting each sweep from the last one's solution."""

    def __init__(self) -> None:
        self.penalty = 1.0
        self._start: np.ndarray | None = None

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Choose the penalty, and return the held-out log odds of the sample's rows under it.

        Balance is judged on held-out odds: in sample, the weakest penalty would always win.
        """
        design = with_ones(sample.design)
        held_out = np.empty((len(PENALTIES), len(design)))

        def path(fold: int) -> list[np.ndarray]:
            train = folds != fold
            arguments = design[train], sample.is_missing[train], sample.row_weights[train]
            coefs: list[np.ndarray] = []
            for penalty in PENALTIES:
                coefs.append(fit_binary(*arguments, penalty, coefs[-1] if coefs else None, tol=0.3))
            held_out[:, ~train] = np.array(coefs) @ design[~train].T
            return coefs

        paths = parallel_map(path, range(folds.max() + 1), worthwhile=design.size > 100_000)
        imbalance = [
            sample.imbalance(tempered(np.clip(odds, *clip_limits(odds, clip)))).mean()
            for odds in held_out[:, : sample.n_observed]
        ]
        best = int(np.argmin(np.round(imbalance, 9)))
        self.penalty, self._start = PENALTIES[best], np.mean([coefs[best] for coefs in paths], axis=0)
        return held_out[best]

    def fit(self, sample: PropensitySample) -> tuple[LinearOdds, None]:
        design = with_ones(sample.design)
        self._start = fit_binary(design, sample.is_missing, sample.row_weights, self.penalty, self._start, tol=0.05)
        coef = np.zeros(sample.table.layout.width)
        coef[sample.features] = self._start[:-1]
        return LinearOdds(coef), None
