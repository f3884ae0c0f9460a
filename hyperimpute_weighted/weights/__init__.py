"""All that yields a column's importance weights: samples, propensity models, clipping, tempering and balance."""
