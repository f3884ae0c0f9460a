"""Weighted regression and classification models on arrays. A model knows nothing of the loop that calls it."""
