"""Punch holes into a table by a known pattern and mechanism."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ..imputer.hints import Columns, Mechanism, Pattern, Table
from ..table.frames import Labels, as_frame
from ..table.quantities import needs_origin
from ..table.schema import Schema

MECHANISMS = ("MAR", "MCAR", "MNAR")
MOST_COLUMNS = 4
_MOST_DRIVERS = 4
_CONTINUOUS = 10  # distinct values
_THREES_FROM = 9  # columns
_STRAY = 1 / 15  # of the rate: a block's cells also go missing alone

Masks = dict[int, np.ndarray]  # by the position of the column


def ampute(
    X: Table,
    *,
    pattern: Pattern = "few",
    mechanism: Mechanism = "MAR",
    rate: float = 0.3,
    strength: float = 1.0,
    columns: Columns | None = None,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Return a copy of X with simulated holes, where `P(observed) = sigmoid(strength * driver + intercept)`.

    Parameters
    ----------
    X : DataFrame or array-like
        The table.
    pattern : {"few", "everywhere", "blocks", "own"}, default="few"
        Which cells go missing together:

        - `"few"`: independent holes in up to four numeric columns with ten or more distinct values, and at most half
          of all columns. Under MAR the driver is the sum of one to four complete columns.
        - `"everywhere"`: holes in every column. Under MAR the driver is one number in each row, chosen at random,
          which stays.
        - `"blocks"`: the most correlated numeric columns go missing together, in twos (threes from nine columns up),
          until a third are left. A fifteenth of the rate falls on cells alone. Under MAR the driver is one complete
          column for each block.
        - `"own"`: a row takes on all the holes of one of X's incomplete rows. Under MAR the driver is one number that
          stays in the row.
    mechanism : {"MAR", "MCAR", "MNAR"}, default="MAR"
        What the driver is made of: z-scores of cells that stay observed under `"MAR"`, and of cells that go missing
        under `"MNAR"`. Under `"MCAR"` it is 0.
    rate : float, default=0.3
        The expected share of holes in each column that gets any. For `"own"`, the share of the rows.
    strength : float, default=1.0
        The driver's coefficient: how strongly the holes depend on the values.
    columns : label or list of labels, optional
        The columns that may get holes. By default the pattern picks them.
    random_state : int or None, default=0
        The seed.

    Returns
    -------
    pandas.DataFrame
        X with the holes. Only a dtype that cannot hold a hole changes.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import ampute
    >>> frame = pd.DataFrame({"x": np.arange(1000.0), "y": np.arange(1000.0) % 50})
    >>> round(float(ampute(frame, columns=["y"], rate=0.2)["y"].isna().mean()), 1)
    0.2
    """
    if not isinstance(pattern, str) or pattern not in PATTERNS:
        raise ValueError(f"pattern={pattern!r} is not allowed. Set pattern to one of {tuple(PATTERNS)}.")
    frame = as_frame(X)
    design = Design.of(frame, mechanism, rate, strength, columns, np.random.default_rng(random_state))
    return punch(frame, PATTERNS[pattern](design))


@dataclass
class Design:
    frame: pd.DataFrame
    scores: dict[int, np.ndarray]  # z-scores; for a category, of the level's rank by frequency
    numeric: list[int]
    named: list[int] | None
    mechanism: str
    rate: float
    strength: float
    rng: np.random.Generator

    @classmethod
    def of(
        cls, frame: pd.DataFrame, mechanism: str, rate: float, strength: float, columns: Any, rng: np.random.Generator
    ) -> "Design":
        if mechanism not in MECHANISMS:
            raise ValueError(f"mechanism={mechanism!r} is not allowed. Set mechanism to one of {MECHANISMS}.")
        check_rate(rate)
        if not (isinstance(strength, Real) and np.isfinite(float(strength))):
            raise ValueError(f"strength={strength!r} is not allowed. Set strength to a finite number.")
        schema = Schema.learn(frame, class_threshold=0)
        values = schema.encode(frame, list(range(frame.shape[1]))).T
        scores = {
            place: (cells - np.nanmean(cells)) / (np.nanstd(cells) or 1.0)
            for place, cells in zip(schema.modelled, values, strict=True)
        }
        numeric = [place for place, kind in schema.numeric.items() if kind.family == "numbers" and not kind.is_constant]
        named = None if columns is None else Labels(schema.labels).many(columns, "columns")
        return cls(frame, scores, numeric, named, mechanism, rate, strength, rng)

    @property
    def complete(self) -> list[int]:
        return [place for place in self.numeric if not np.isnan(self.scores[place]).any()]

    def drivers(self, targets: list[int]) -> list[int]:
        drivers = [place for place in self.complete if place not in targets]
        if self.mechanism == "MAR" and not drivers:
            raise ValueError("MAR holes need a complete numeric column to drive them. Leave one out of columns.")
        return drivers

    def score(self, place: int) -> np.ndarray:
        """0 where there is none."""
        return np.nan_to_num(self.scores.get(place, np.zeros(len(self.frame))))

    def probabilities(self, driver: np.ndarray, rate: float) -> np.ndarray:
        return calibrated(-self.strength * driver * (self.mechanism != "MCAR"), rate)

    def drawn(self, probabilities: np.ndarray | float) -> np.ndarray:
        return self.rng.random(len(self.frame)) < probabilities


def check_rate(rate: Any) -> None:
    if not (isinstance(rate, Real) and 0 < float(rate) < 1):
        raise ValueError(f"rate={rate!r} is not allowed. Set rate to a share between 0 and 1.")


def paper_probabilities(design: Design) -> dict[int, np.ndarray]:
    """Return each row's probability of a hole in the paper's design. A seed fixes its columns and drivers."""
    frame, rng, targets = design.frame, design.rng, design.named
    if targets is None:
        eligible = [place for place in design.numeric if frame.iloc[:, place].nunique() >= _CONTINUOUS]
        if not eligible:
            raise ValueError(f"X has no numeric column with {_CONTINUOUS} distinct values. Name some in columns.")
        targets = rng.permutation(eligible)[: min(MOST_COLUMNS, -(-frame.shape[1] // 2))].tolist()
        if len(targets) > 1 and (complete := design.complete) and set(complete) <= set(targets):
            targets.remove(complete[-1])  # something must be left to drive the holes
    drivers, probabilities = design.drivers(targets), {}
    for place in sorted(targets):
        sources = [place]
        if design.mechanism == "MAR":
            sources = rng.permutation(drivers)[: rng.integers(1, min(_MOST_DRIVERS, len(drivers)) + 1)].tolist()
        probabilities[place] = design.probabilities(
            np.sum([design.score(source) for source in sources], axis=0), design.rate
        )
    return probabilities


def _few(design: Design) -> Masks:
    return {place: design.drawn(probabilities) for place, probabilities in paper_probabilities(design).items()}


def _everywhere(design: Design) -> Masks:
    """No column stays complete, so under MAR each row keeps one number of its own to drive its holes."""
    targets = sorted(design.scores if design.named is None else design.named)
    if design.mechanism != "MAR":
        return {place: design.drawn(design.probabilities(design.score(place), design.rate)) for place in targets}
    if (1 - design.rate) * len(design.numeric) <= 1:
        raise ValueError(
            f"MAR holes keep one number in each row, and X has too few numeric columns for that at rate={design.rate}. "
            "Lower rate, or set mechanism='MCAR'."
        )
    keepers = design.rng.choice(design.numeric, len(design.frame))
    driver = np.sum([design.score(place) * (keepers == place) for place in design.numeric], axis=0)
    masks = {}
    for place in targets:
        rate = design.rate / (1 - (place in design.numeric) / len(design.numeric))
        masks[place] = design.drawn(design.probabilities(driver, rate)) & (keepers != place)
    return masks


def _blocks(design: Design) -> Masks:
    blocks = correlated(design)
    drivers, stray = design.drivers([place for block in blocks for place in block]), _STRAY * design.rate
    masks: Masks = {}
    for block in blocks:
        driver = design.score(block[0])
        if design.mechanism == "MAR":
            driver = design.score(design.rng.choice(drivers)) * design.rng.choice([-1, 1])
        whole = design.drawn(design.probabilities(driver, (design.rate - stray) / (1 - stray)))
        masks |= {place: whole | design.drawn(stray) for place in block}
    return masks


def correlated(design: Design) -> list[list[int]]:
    """The most correlated columns in twos or threes: all that are named, or else until a third are left."""
    places = design.numeric if design.named is None else list(dict.fromkeys(design.named))
    spared = -(-len(places) // 3) if design.named is None else 0
    if len(places) - spared < 2:
        raise ValueError("pattern='blocks' needs three numeric columns, or two that are named in columns.")
    scores = np.array([design.score(place) for place in places])
    closeness, free, blocks = np.abs(scores @ scores.T), list(range(len(places))), []
    np.fill_diagonal(closeness, -1)
    if design.named is None and len(complete := design.complete) in range(1, len(places)):
        # The driver must be complete, so spare the one that would be missed least.
        free.remove(min(map(places.index, complete), key=lambda index: closeness[index].max()))
        spared -= 1
    while (n_available := len(free) - spared) >= 2:
        block = [free[index] for index in divmod(int(closeness[np.ix_(free, free)].argmax()), len(free))]
        free = [index for index in free if index not in block]
        if (n_available > 2 and len(places) >= _THREES_FROM) or (len(free) == 1 and not spared and design.named):
            block.append(free.pop(int(closeness[np.ix_(block, free)].sum(axis=0).argmax())))
        blocks.append([places[index] for index in block])
    return blocks


def _copied_patterns(design: Design) -> Masks:
    """Each row is offered the holes of an incomplete one, and takes all of them or none."""
    targets = sorted(design.scores if design.named is None else design.named)
    holes = design.frame.iloc[:, targets].isna().to_numpy()
    donors = np.flatnonzero(holes.any(axis=1) & ~design.frame.isna().all(axis=1).to_numpy())
    if not len(donors):
        raise ValueError("pattern='own' copies X's own holes, and it has none. Choose another pattern.")
    offered = dict(zip(targets, holes[design.rng.choice(donors, len(holes))].T, strict=True))
    driver = np.zeros(len(holes))
    for place in design.rng.permutation(design.numeric):  # the last number that stays, or under MNAR goes
        drives = ~np.isnan(design.scores[place]) & (offered.get(place, False) == (design.mechanism == "MNAR"))
        driver = np.where(drives, design.scores[place], driver)
    taken = design.drawn(design.probabilities(driver, design.rate))
    return {place: mask & taken for place, mask in offered.items() if mask.any()}


PATTERNS: dict[str, Callable[[Design], Masks]] = {
    "few": _few,
    "everywhere": _everywhere,
    "blocks": _blocks,
    "own": _copied_patterns,
}


def calibrated(log_odds: np.ndarray, rate: float) -> np.ndarray:
    """`sigmoid(log_odds + c)`, with the c that gives it a mean of `rate`."""
    widest_shift = np.abs(log_odds).max() + 50
    return expit(log_odds + brentq(lambda shift: expit(log_odds + shift).mean() - rate, -widest_shift, widest_shift))


def punch(frame: pd.DataFrame, masks: Masks) -> pd.DataFrame:
    """A copy of the frame with holes where the masks are true. Only a dtype that cannot hold a hole changes."""
    holed = frame.copy()
    for place, mask in masks.items():
        column = frame.iloc[:, place]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
            inexact = column.dtype == bool or needs_origin(int(column.min()), int(column.max()))
            column = column.convert_dtypes() if inexact else column.astype(float)
        holed.isetitem(place, column.mask(mask))
    return holed
