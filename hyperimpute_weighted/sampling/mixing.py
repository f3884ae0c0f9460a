"""Whether chains have forgotten where they started."""

import numpy as np

_MEMORY = 0.2  # the correlation across a third of the sweeps. Across all of them that leaves about 0.01
_DRIFT = 0.25  # between the last two thirds, in standard deviations between chains


def unmixed(traces: np.ndarray, margin: float = 1.0) -> bool:
    """For one column's sweeps x chains x figures. A larger `margin` asks for clearer evidence."""
    lag, chains = len(traces) // 3, traces.shape[1]
    later = traces[-2 * lag :]
    means = later.mean(axis=1)
    apart = later - means[:, None]
    variance = (apart**2).sum(axis=1).mean(axis=0) / (chains - 1) + 1e-20
    memory = (apart[lag:] * apart[:lag]).sum(axis=1).mean(axis=0) / (chains - 1) / variance
    drift = np.abs(means[lag:].mean(axis=0) - means[:lag].mean(axis=0)) / np.sqrt(variance)
    error = margin / np.sqrt(lag * (chains - 1))
    return bool((memory > _MEMORY + 1.2 * error).any() or (drift > _DRIFT + 4 * error).any())
