"""Fixed tables that differ as imputations do. R's mice pooled these same ones for the figures in the tests."""

import numpy as np
import pandas as pd


def imputed(m, n=120):
    rng = np.random.RandomState(0)  # whose stream never changes
    x, site, clinic = rng.normal(size=n), np.arange(n) % 3, np.arange(n) // (n // 6)
    y = 10 * (0.3 * x + 0.3 * site + rng.normal(size=6)[clinic] + rng.normal(size=n))
    frame = pd.DataFrame({"y": y, "x": x, "site": np.array(list("abc"), dtype=object)[site], "clinic": clinic})
    frame["time"], frame["event"] = rng.exponential(size=n) * np.exp(-0.5 * x), (rng.rand(n) < 0.6).astype(int)
    holes = rng.rand(2, n) < 0.3
    return [
        frame.assign(y=y + holes[0] * rng.normal(0, 8, n), x=x + holes[1] * rng.normal(0, 0.7, n)) for _ in range(m)
    ]
