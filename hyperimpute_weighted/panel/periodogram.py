"""Candidate frequencies for a harmonic regression: the calendar's harmonics, and peaks of the periodogram.

For noise, a periodogram ordinate over the spectrum at its frequency is close to exponential with mean 1, so the largest
of n is about log n (Bloomfield, 2000). A peak is an ordinate well above that. We estimate the spectrum by the median of
a band of frequencies, which the peaks themselves hardly move.
"""

from typing import NamedTuple

import numpy as np

_DAY = 86_400.0  # seconds
_WEEK = 7 * _DAY
_YEAR = 365.2425 * _DAY

# Which frequencies are candidates. These are heuristics.
_HARMONICS = {_DAY: 8, _WEEK: 34, _YEAR: 6}  # the number for each period
_MIN_CALENDAR_CYCLES = 2  # that the series must span
_MAX_CYCLES_PER_STEP = 0.51  # the Nyquist frequency, with some slack
_MIN_SEPARATION = 1.5  # of two candidates, in cycles over the span of the series

# The search for peaks. These are heuristics.
_MIN_GRID_STEPS, _MAX_GRID_STEPS = 48, 1 << 18
_OVERSAMPLING = 4  # by padding with zeros, at least
_BAND_SIZE, _MAX_BANDS = 256, 64  # ordinates in a band, unless that would make more bands
_MIN_PEAK_CYCLES = 4  # a cycle must have come round several times
_PEAK_MARGIN = 6  # above log n
_PEAK_HALF_WIDTH = 3  # in cycles over the span of the series
_MAX_PEAKS = 12

_TINY = 1e-300  # a guard against a division by zero


class CandidateWaves(NamedTuple):
    """Sinusoids that a harmonic regression may use."""

    frequencies: np.ndarray  # in cycles per unit of time
    cycles: np.ndarray  # a label for each, which is the same for the harmonics of one period


def candidate_waves(clock: np.ndarray, values: np.ndarray, step: float, in_seconds: bool, limit: int) -> CandidateWaves:
    """Return up to `limit` waves: the calendar's, lowest harmonics first, and then the peaks of the periodogram.

    `clock` has the time of each value, and `step` is the usual time between two values. The calendar applies only to a
    clock `in_seconds`. A wave is left out if it is too fast for the step, or too close to an earlier one.
    """
    span = np.ptp(clock)
    proposed = _calendar_harmonics(span) if in_seconds else []
    proposed += [(frequency, frequency) for frequency in _peak_frequencies(clock, values, step)]

    frequencies: list[float] = []
    cycles: list[float] = []
    for frequency, cycle in proposed:
        is_distinct = all(abs(frequency - earlier) * span > _MIN_SEPARATION for earlier in frequencies)
        if frequency * step < _MAX_CYCLES_PER_STEP and is_distinct:
            frequencies.append(frequency)
            cycles.append(cycle)
    return CandidateWaves(np.array(frequencies[:limit]), np.array(cycles[:limit]))


def _calendar_harmonics(span: float) -> list[tuple[float, float]]:
    """Return the frequency and the period of each harmonic of the day, the week and the year, the lowest first."""
    periods = [period for period in _HARMONICS if span > _MIN_CALENDAR_CYCLES * period]
    harmonics = sorted((order, period) for period in periods for order in range(1, _HARMONICS[period] + 1))
    return [(order / period, period) for order, period in harmonics]


def _peak_frequencies(clock: np.ndarray, values: np.ndarray, step: float) -> list[float]:
    """Return the frequencies of the periodogram's peaks, the highest peak first."""
    gridded = _on_regular_grid(clock, values, step)
    n_steps = len(gridded)
    if n_steps < _MIN_GRID_STEPS:
        return []
    fft_size = 1 << int(np.ceil(np.log2(_OVERSAMPLING * n_steps)))
    ratios = _periodogram_over_spectrum(gridded, fft_size)
    ratios[: _MIN_PEAK_CYCLES * fft_size // n_steps] = 0
    threshold = np.log(n_steps) + _PEAK_MARGIN
    half_width = _PEAK_HALF_WIDTH * fft_size // n_steps

    frequencies: list[float] = []
    for _ in range(_MAX_PEAKS):
        peak = int(ratios.argmax())
        if not ratios[peak] > threshold:
            break
        ratios[max(peak - half_width, 0) : peak + half_width + 1] = 0
        # A period of nearly a whole number of steps is taken to be exactly that, so that it keeps its phase.
        whole_period = round(fft_size / peak)
        is_whole = abs(fft_size / whole_period - peak) < 1
        cycles_per_step = 1 / whole_period if is_whole else peak / fft_size
        frequencies.append(cycles_per_step / step)
    return frequencies


def _on_regular_grid(clock: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
    """Return the sum of the centred values at each multiple of `step`. Those beyond the longest grid are left out."""
    indices = np.rint(np.minimum((clock - clock.min()) / step, _MAX_GRID_STEPS)).astype(int)
    inside = indices < _MAX_GRID_STEPS
    return np.bincount(indices[inside], weights=values[inside] - values[inside].mean())


def _periodogram_over_spectrum(gridded: np.ndarray, fft_size: int) -> np.ndarray:
    """Return the periodogram over the estimated spectrum. Entry k is for k / fft_size cycles per step."""
    n_ordinates = fft_size // 2
    periodogram = np.abs(np.fft.rfft(gridded, fft_size))[:n_ordinates] ** 2
    n_bands = int(np.clip(n_ordinates // _BAND_SIZE, 1, _MAX_BANDS))
    bands = periodogram.reshape(n_bands, -1)
    spectrum = np.median(bands, axis=1, keepdims=True) / np.log(2)  # an exponential's median is log 2 times its mean
    return (bands / (spectrum + _TINY)).ravel()
