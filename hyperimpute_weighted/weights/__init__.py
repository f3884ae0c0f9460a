"""Importance weights: propensity models, clipping, tempering and balance."""
