"""Synthetic tables with rules between their columns."""

import numpy as np
import pandas as pd

WHERE = {"packs": "smoker == 'yes'"}
DERIVED = {"bmi": "weight / height ** 2"}


def smokers(n=1000, seed=0):
    """`packs` is asked only of smokers. Given age its standard deviation is 1, and `cough` rises by 2 with each."""
    rng = np.random.default_rng(seed)
    age, smokes = rng.normal(size=n), rng.random(n) < 0.4
    packs = 6 + 2 * age + rng.normal(size=n)
    cough = np.where(smokes, 2 * packs, 0) + rng.normal(size=n)
    columns = {"age": age, "smoker": np.where(smokes, "yes", "no"), "packs": np.where(smokes, packs, np.nan)}
    return pd.DataFrame(columns | {"cough": cough})


def bodies(n=400, seed=0):
    rng = np.random.default_rng(seed)
    height = 1.7 + 0.1 * rng.normal(size=n)
    weight = 72 + 80 * (height - 1.7) + 9 * rng.normal(size=n)
    waist = weight + 4 * rng.normal(size=n)
    return pd.DataFrame({"height": height, "weight": weight, "bmi": weight / height**2, "waist": waist})


def punched(frame, columns, share=0.2, seed=1):
    rng = np.random.default_rng(seed)
    return frame.assign(**{column: frame[column].mask(rng.random(len(frame)) < share) for column in columns})
