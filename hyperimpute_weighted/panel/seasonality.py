"""What a column owes to the time alone: cycles, and a course that a panel's series share."""

from dataclasses import dataclass

import numpy as np

from ..state import saved

_DAY = 86_400.0
_CALENDAR = {_DAY: 8, 7 * _DAY: 34, 365.2425 * _DAY: 6}  # each period's harmonics
_ROWS_A_TERM = 20
_FEWEST_SERIES = 5
_MOST_KNOTS = 40
_SLOTS = 48, 1 << 18
_PEAKS = 12
_SURE, _LIKELY = 20.0, 6.0  # chi-squares of two degrees, for a cycle's first wave and for its others


@saved("profile")
@dataclass
class SeasonalTrend:
    centre: float
    knots: np.ndarray
    course: np.ndarray  # at the knots, and level beyond them
    frequencies: np.ndarray
    waves: np.ndarray  # complex amplitudes

    @classmethod
    def fit(cls, values: np.ndarray, clock: np.ndarray, groups: np.ndarray, dated: bool) -> "SeasonalTrend":
        """From what each value adds to the one before, so that a slow drift does not pass for a cycle."""
        centre = float(values.sum() / max(len(values), 1))
        moments = np.flatnonzero(np.diff(groups, prepend=-1) | (np.diff(clock, prepend=np.nan) != 0))
        if len(moments) < len(values):
            values = np.add.reduceat(values, moments) / np.diff(moments, append=len(values))
            clock, groups = clock[moments], groups[moments]
        pairs = np.flatnonzero((groups[1:] == groups[:-1]) & (clock[1:] > clock[:-1]))
        if len(pairs) < 2 * _ROWS_A_TERM:
            return cls(centre, *np.empty((4, 0)))
        _, first, which, counts = np.unique(groups, True, True, True)

        def added(terms: np.ndarray, carried: float) -> np.ndarray:
            """Each group has a level of its own."""
            terms = terms - (np.add.reduceat(terms, first).T / counts).T[which]
            return terms[pairs + 1] - carried * terms[pairs]

        def memory(terms: np.ndarray) -> float:
            return max(1 - np.mean(added(terms, 1) ** 2) / (2 * np.mean(added(terms, 0) ** 2) + 1e-300), 0)

        carried = memory(values)
        news, step, knots = added(values, carried), float(np.median(clock[pairs + 1] - clock[pairs])), np.empty(0)
        frequencies, cycles = _frequencies(clock[pairs + 1], news, step, dated)[:, : len(pairs) // (2 * _ROWS_A_TERM)]
        if np.count_nonzero(counts > 1) >= _FEWEST_SERIES:
            count = int(np.clip(len(pairs) // (2 * _ROWS_A_TERM), 2, _MOST_KNOTS))
            knots = np.unique(np.quantile(clock, np.linspace(0, 1, count)))
        if not len(knots) + len(frequencies):
            return cls(centre, *np.empty((4, 0)))
        angles = 2 * np.pi * (clock[:, None] * frequencies % 1).astype(np.float32)
        hats = [np.interp(clock, knots, one) for one in np.eye(len(knots))]
        basis = np.column_stack([np.cos(angles), np.sin(angles), *hats]).astype(float)
        coef, kept = _chosen(added(basis, carried), news, cycles)
        if kept:  # a strong cycle hides how long the rest remembers
            carried = memory(values - basis @ coef)
            coef, kept = _chosen(added(basis, carried), added(values, carried), cycles)
        (cosines, sines), course = coef[: 2 * len(cycles)].reshape(2, -1)[:, kept], coef[2 * len(cycles) :]
        if len(knots):  # its last trend goes on for half as long again
            course, half = course - np.interp(clock, knots, course).mean(), np.ptp(knots) / 2
            onward = 2 * course[-1] - np.interp(knots[-1] - half, knots, course)
            knots, course = np.append(knots, knots[-1] + half), np.append(course, onward)
        return cls(centre, knots, course, frequencies[kept], cosines - 1j * sines)

    def __call__(self, clock: np.ndarray) -> np.ndarray:
        """The centre, where there is no time."""
        total = np.interp(clock, self.knots, self.course) if len(self.knots) else np.zeros(len(clock))
        for frequency, wave in zip(self.frequencies, self.waves, strict=True):
            turns = clock * frequency + np.angle(wave) / (2 * np.pi)
            total += abs(wave) * np.cos((2 * np.pi * (turns - np.rint(turns))).astype(np.float32))
        return self.centre + np.where(np.isnan(clock), 0.0, total)


def _chosen(design: np.ndarray, news: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The coefficients of the course and of the waves that are kept, which are added one by one while they tell.

    Tested all at once, waves would hide each other wherever some hours or days are never observed.
    """
    gram, products, count = design.T @ design, design.T @ news, len(cycles)
    gram += np.eye(len(gram)) * (1e-4 * gram.diagonal().mean() + 1e-12)
    kept: list[int] = []
    waves = np.arange(2 * count).reshape(2, -1).T
    while True:
        used = np.append(waves[kept], np.arange(2 * count, len(gram)))
        solved = np.linalg.solve(gram[np.ix_(used, used)], np.column_stack([gram[used], products[used]]))
        coef = np.zeros(len(gram))
        coef[used] = solved[:, -1]
        noise = max(news @ news - products @ coef, 1e-12) / max(len(news) - len(used), 1)
        left = (gram - gram[:, used] @ solved[:, :-1])[waves[..., None], waves[:, None]] + 1e-9 * np.eye(2)
        pulls = (products - gram @ coef)[waves]
        evidence = np.einsum("ij,ij->i", pulls, np.linalg.solve(left, pulls[..., None])[..., 0]) / noise
        evidence[evidence < np.where(np.isin(cycles, cycles[kept]), _LIKELY, _SURE)] = evidence[kept] = 0
        if not evidence.any():
            return coef, kept
        kept.append(int(evidence.argmax()))


def _frequencies(clock: np.ndarray, news: np.ndarray, step: float, dated: bool) -> np.ndarray:
    """The calendar's, the lowest harmonics first, and those that stand out in the periodogram.

    A second row has the cycle that each belongs to.
    """
    span = np.ptp(clock)
    harmonics = sorted((k, p) for p, count in _CALENDAR.items() for k in range(1, count + 1) if dated and span > 2 * p)
    found: dict[float, float] = {}
    for frequency, cycle in [*((k / p, p) for k, p in harmonics), *((own, own) for own in _peaks(clock, news, step))]:
        if frequency * step < 0.51 and all(abs(frequency - other) * span > 1.5 for other in found):
            found[frequency] = cycle
    return np.array([list(found), list(found.values())])


def _peaks(clock: np.ndarray, news: np.ndarray, step: float) -> list[float]:
    slots = np.rint(np.minimum((clock - clock.min()) / step, _SLOTS[1])).astype(int)
    inside = slots < _SLOTS[1]
    sums = np.bincount(slots[inside], news[inside] - news[inside].mean())
    if len(sums) < _SLOTS[0]:
        return []
    size = 1 << int(np.ceil(np.log2(4 * len(sums))))
    power = np.abs(np.fft.rfft(sums, size))[: size // 2] ** 2
    bands = power.reshape(int(np.clip(size // 512, 1, 64)), -1)
    ratios = (bands / (np.median(bands, axis=1, keepdims=True) / np.log(2) + 1e-300)).ravel()
    ratios[: 4 * size // len(sums)] = 0  # a cycle has come round several times
    found: list[float] = []
    width = 3 * size // len(sums)
    while len(found) < _PEAKS and ratios[peak := int(ratios.argmax())] > np.log(len(sums)) + 6:
        ratios[max(peak - width, 0) : peak + width + 1] = 0
        whole = round(size / peak)  # steps: a period that is nearly whole is taken to be so, and keeps its phase
        found.append((1 / whole if abs(size / whole - peak) < 1 else peak / size) / step)
    return found
