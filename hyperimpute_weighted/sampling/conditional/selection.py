"""Which blocks of terms a chain's model has: a draw from their posterior, so that doubt about the model counts too."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.linalg import penalised_cholesky
from .terms import TermChoice, Terms

_SIZES = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 100.0])
_LOG_PRIOR = np.log([0.3, 0.3, 0.2, 0.1, 0.05, 0.05])
_HOPELESS = np.log(0.02)


@dataclass
class Selection:
    """Of a linear model, from the Gram matrix of all its terms and then its target.

    Without `df` the noise has variance 1, as in the working regression of a likelihood. Several Gram matrices share
    one choice.
    """

    terms: Terms
    grams: list[np.ndarray]
    penalty: float  # of the fixed terms
    df: float | None = None
    choice: TermChoice = field(init=False)
    _open: list[int] = field(init=False)

    def __post_init__(self) -> None:
        """Start from the best choice that adding one block at a time can find."""
        widths = np.array([len(block.centre) for block in self.terms.blocks], dtype=int)
        ends = self.terms.n_fixed + np.cumsum(widths)
        self._places = [np.arange(end - width, end) for end, width in zip(ends, widths, strict=True)]
        fixed, penalties = self.terms.n_fixed, self.terms.penalties((), self.penalty)
        self._free = [_left(gram, np.arange(fixed), penalties)[fixed:, fixed:] for gram in self.grams]
        self._rests: dict[TermChoice, list[np.ndarray]] = {}
        self._known: dict[tuple[int, TermChoice], np.ndarray] = {}
        self.choice, rest = (0.0,) * len(widths), list(range(len(widths)))
        while rest:
            odds = [self._log_odds(block) for block in rest]
            best = int(np.argmax([np.logaddexp.reduce(own) for own in odds]))
            if np.logaddexp.reduce(odds[best]) < 0:
                rest = [block for block, own in zip(rest, odds, strict=True) if np.logaddexp.reduce(own) > _HOPELESS]
                break
            self.choice = _with(self.choice, rest.pop(best), _SIZES[odds[best].argmax()])
        self._open = sorted([*rest, *np.flatnonzero(self.choice).tolist()])

    def draw(self, rng: np.random.Generator) -> TermChoice:
        """One pass of a Gibbs sampler."""
        for block in self._open:
            odds = np.append(self._log_odds(block), 0)
            self.choice = _with(self.choice, block, np.append(_SIZES, 0)[(odds + rng.gumbel(size=len(odds))).argmax()])
        return self.choice

    def kept(self, choice: TermChoice) -> np.ndarray:
        """The places in the Gram matrices of a choice's terms."""
        chosen = (places for places, size in zip(self._places, choice, strict=True) if size)
        return np.concatenate([np.arange(self.terms.n_fixed), *chosen])

    def _log_odds(self, block: int) -> np.ndarray:
        """Of each size against being out, with the other blocks as they are."""
        others, places = _with(self.choice, block, 0.0), self._places[block] - self.terms.n_fixed
        if (block, others) not in self._known:
            odds = _LOG_PRIOR + np.log(self.terms.blocks[block].odds)
            for rest in self._rest(others):
                values, vectors = np.linalg.eigh(rest[np.ix_(places, places)])
                growth = 1 + _SIZES[:, None] ** 2 * np.maximum(values, 0)
                gain = _SIZES**2 * ((rest[-1, places] @ vectors) ** 2 / growth).sum(axis=1)
                if self.df is not None:
                    gain = -self.df * np.log(np.maximum(1 - gain / max(rest[-1, -1], 1e-10), 1e-10))
                odds = odds + (gain - np.log(growth).sum(axis=1)) / 2
            self._known[block, others] = odds
        return self._known[block, others]

    def _rest(self, choice: TermChoice) -> list[np.ndarray]:
        """What the fixed terms and the chosen blocks leave of each Gram matrix of the blocks and the target."""
        if choice not in self._rests:
            fixed = self.terms.n_fixed
            kept, penalties = self.kept(choice)[fixed:] - fixed, self.terms.penalties(choice, self.penalty)[fixed:]
            self._rests = {choice: [_left(gram, kept, penalties) for gram in self._free]}
        return self._rests[choice]


def _left(gram: np.ndarray, kept: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    if not len(kept):
        return gram
    explained = solve_triangular(
        penalised_cholesky(gram[np.ix_(kept, kept)], penalties), gram[kept], lower=True, check_finite=False
    )
    return gram - explained.T @ explained


def _with(choice: TermChoice, block: int, size: float) -> TermChoice:
    return (*choice[:block], float(size), *choice[block + 1 :])
