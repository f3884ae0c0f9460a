"""The fit of the Gaussian to rows with holes, by EM."""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, eigh

from ...numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_cholesky
from ...numerics.threads import parallel_map
from .gaussian import Gaussian, IncompleteDesign

_PENALTIES = 10.0 ** np.arange(-1, 4.6, 0.5)  # in rows
_SETTLED = 5e-4  # the largest change of a mean or a covariance in one step
_MOST_CYCLES = 12  # of three steps
_WORK = 6e8  # multiplications, beyond which a wide table gets fewer cycles
_MEETINGS = 8  # rows in which two features must both be known, for their link to be learned
_CROWDED = 0.02  # holes in a row, over the rows. Above it, the fills of one fold carry much of another into its model
_FEWEST_ROWS = 50
_APART_STEPS = 3  # under each penalty
_JUDGED = 64  # features on whose regressions the penalty is chosen


class EM:
    """Fits the Gaussian to weighted rows with holes. It sums their Gram matrix fold by fold."""

    def __init__(
        self, design: np.ndarray, holes: np.ndarray, weights: np.ndarray, folds: np.ndarray, owners: np.ndarray
    ) -> None:
        """`owners` is the column of each feature. A row of fold -1 is never held out."""
        seen = weights @ ~holes
        seen[seen == 0] = 1
        mean = weights @ np.where(holes, 0, design) / seen
        variance = weights @ np.where(holes, 0, design - mean) ** 2 / seen
        members = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
        self._parts = [
            (IncompleteDesign.of(np.asfortranarray(design[rows]), holes[rows]), weights[rows]) for rows in members
        ]
        self._holes = [holes[rows] for rows in members]
        self._owners, self._open = owners, np.asarray(holes.any(axis=0))
        self._strangers = _strangers(holes)
        counts = holes.sum(axis=1, dtype=float)
        work = design.size * len(mean) / 10 + len(mean) ** 3 / 3 + (counts**3).sum() / 3
        self._cycles = int(np.clip(_WORK / (3 * work + 1), 2, _MOST_CYCLES))
        self.penalty = max(1.0, len(mean) ** 2 / len(design))
        self._numbers = np.flatnonzero(np.bincount(owners)[owners] == 1)
        self.crowded = bool(
            counts.mean() > _CROWDED * len(design) and len(self._numbers) and len(design) >= _FEWEST_ROWS
        )
        self._apart: list[Gaussian] = []  # each fold's model, where it has an EM of its own
        first = Gaussian(mean, np.diag(1 / (variance + 1e-6)))
        self.fold_grams = np.array([first.grams(holed, weights[None])[0] for holed, weights in self._parts])

    @property
    def gram(self) -> np.ndarray:
        return self.fold_grams.sum(axis=0)

    def gaussian(self, without: int | None = None) -> Gaussian:
        if self._apart and without is not None:
            return self._apart[without]
        kept = [gram for fold, gram in enumerate(self.fold_grams) if fold != without]
        return self._fitted(np.sum(kept, axis=0) if kept else self.gram)

    def settle(self) -> None:
        """Choose the penalty once the fills are about right, and go on until the moments rest."""
        if self.crowded:
            self._fit_apart()
        else:
            if self._open.any():
                self._cycle()
            self._choose_penalty()
        for _ in range(self._cycles - 1 if self._open.any() else 0):
            if self._cycle() < _SETTLED:
                break

    def step(self) -> None:
        self._expect(self.gaussian())

    def _fitted(self, gram: np.ndarray) -> Gaussian:
        # Where the penalty makes up much of each variance, a fold's doubts match the whole's only at the same share.
        gaussian = Gaussian.of(
            gram, self.penalty * (gram[-1, -1] / self.fold_grams[:, -1, -1].sum() if self.crowded else 1)
        )
        for pair in self._strangers:
            gaussian = gaussian.unlinked(*pair)
        return gaussian

    def _expect(self, gaussian: Gaussian) -> None:
        """Only the products of features with holes change."""

        def expect(fold: int) -> None:
            (holed, weights), gram = self._parts[fold], self.fold_grams[fold]
            doubts, open_ = gaussian.complete(holed, weights[None]), holed.open
            assert doubts is not None
            scaled = holed.design.T[open_] * weights
            products = np.column_stack([scaled @ holed.design, scaled.sum(axis=1)])
            products[:, open_] += doubts[..., 0]
            gram[open_], gram[:, open_] = products, products.T

        parallel_map(expect, range(len(self._parts)), worthwhile=self._parts[0][0].design.size > 100_000)

    def _cycle(self) -> float:
        """Two steps, a leap along them and a third: SQUAREM, of Varadhan and Roland (2008). Returns the last change.

        Plain steps crawl where a column is mostly missing.
        """
        first = self.gram
        self.step()
        second = self.gram
        self.step()
        pace, bend = second - first, self.gram - 2 * second + first
        change = np.abs(self.gram - second).max() / first[-1, -1]
        leap = min(np.linalg.norm(pace) / (np.linalg.norm(bend) + 1e-300), 1000.0)
        while leap > 1.2:
            try:
                ahead = first + 2 * leap * pace + leap**2 * bend
                penalised_cholesky(mean_and_scatter(ahead)[1], self.penalty / 2, SCATTER_JITTER)  # may raise
                self._expect(self._fitted(ahead))
                break
            except LinAlgError:
                leap = (1 + leap) / 2
        return float(change * max(leap, 1))

    def _fit_apart(self) -> None:
        """An EM for each fold that never sees it, under ever weaker penalties while its observed numbers gain."""
        judged = self._numbers[np.argsort(~self._open[self._numbers], kind="stable")[:_JUDGED]]
        models, best = [self.gaussian(fold) for fold in range(len(self._parts))], (np.inf, self.penalty)

        def advance(fold: int) -> float:
            others = [part for other, part in enumerate(self._parts) if other != fold]
            for _ in range(_APART_STEPS):
                grams = [
                    models[fold].grams(replace(holed, design=holed.design.copy(order="F")), own[None])[0]
                    for holed, own in others
                ]
                models[fold] = self._fitted(np.sum(grams, axis=0))
            held, weights = self._parts[fold]
            misses, doubts = models[fold].standardised_residuals(
                replace(held, design=held.design.copy(order="F")), judged
            )
            return float(weights @ (np.where(self._holes[fold][:, judged], 0, misses * doubts) ** 2).sum(axis=1))

        for penalty in [own for own in _PENALTIES[::-1].tolist() if own <= self.gram[-1, -1]]:
            self.penalty = penalty
            if (risk := sum(parallel_map(advance, range(len(models))))) > best[0]:
                break
            best, self._apart = (risk, self.penalty), list(models)
        self.penalty = best[1]

    def _choose_penalty(self) -> None:
        """By the held-out error of each column's regression on the others."""
        if len(self.fold_grams) < 2:
            return
        order = np.argsort(~self._open, kind="stable")
        judged = np.flatnonzero(np.isin(self._owners, self._owners[order[:_JUDGED]]))
        same, risks = self._owners[judged, None] == self._owners[judged], np.zeros(len(_PENALTIES))
        for fold, held in enumerate(self.fold_grams):
            mean, scatter = mean_and_scatter(np.delete(self.fold_grams, fold, axis=0).sum(axis=0))
            driver = "evd" if len(scatter) > 1 else "ev"  # in older SciPy, "evd" fails on 1 x 1
            values, vectors = eigh(scatter, check_finite=False, driver=driver)
            about = np.vstack([vectors, -mean @ vectors])
            spread = about.T @ held @ about
            for index, penalty in enumerate(_PENALTIES):
                rows = vectors[judged] / (np.maximum(values, 0) + penalty)
                residuals = np.linalg.solve(rows @ vectors[judged].T * same, rows)
                risks[index] += np.sum(residuals @ spread * residuals)
        self.penalty = float(_PENALTIES[risks.round(9).argmin()])


def _strangers(holes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sets of features that are hardly ever known together. EM would keep whatever link its first steps gave them."""
    open_ = np.flatnonzero(holes.any(axis=0) & ((~holes).sum(axis=0) >= 3 * _MEETINGS))
    known = (~holes[:, open_]).astype(np.float32)
    apart = known.T @ known < _MEETINGS
    kinds, which = np.unique(apart, axis=0, return_inverse=True) if apart.any() else (apart[:0], open_)
    return [(open_[which.ravel() == index], open_[kind]) for index, kind in enumerate(kinds) if kind.any()]
