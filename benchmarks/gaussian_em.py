"""The textbook EM for a multivariate normal, as a peer. It shares no code with the package."""

import numpy as np
import pandas as pd

_RIDGE = 1e-6  # keeps a singular covariance invertible
_MOST_STEPS = 200
_SETTLED = 1e-4
_CELLS = 1 << 22


class GaussianEM:
    def fit_transform(self, holed: pd.DataFrame) -> np.ndarray:
        rows = holed.to_numpy(dtype=float)
        holes, size = np.isnan(rows), rows.shape[1]
        patterns, which = np.unique(holes, axis=0, return_inverse=True)
        which, step = which.ravel(), 1 + _CELLS // size**2
        mean, covariance = np.nanmean(rows, axis=0), np.diag(np.nanvar(rows, axis=0))
        for _ in range(_MOST_STEPS):
            precision = np.linalg.inv(covariance + _RIDGE * np.eye(size))
            known = np.where(holes, 0, rows - mean)
            pulls, doubt = known @ precision, np.zeros((size, size))
            for start in range(0, len(rows), step):
                own, places = np.unique(which[start : start + step], return_inverse=True)
                both = patterns[own, :, None] & patterns[own, None, :]
                spreads = (np.linalg.inv(np.where(both, precision, np.eye(size))) * both)[places]
                known[start : start + step] -= np.einsum("rij,rj->ri", spreads, pulls[start : start + step])
                doubt += spreads.sum(axis=0)
            filled, last = known + mean, covariance
            mean, covariance = filled.mean(axis=0), np.cov(filled, rowvar=False, ddof=0) + doubt / len(rows)
            if np.abs(covariance - last).max() < _SETTLED:
                break
        return np.where(holes, filled, rows)
