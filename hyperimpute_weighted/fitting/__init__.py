"""Algorithm 1 of Shannon, Liu and Reluga, its trainers, the fitted imputation models, and their held-out errors."""
