"""Weighted conditional models on arrays, one file each. A model knows nothing of the loop that calls it."""
