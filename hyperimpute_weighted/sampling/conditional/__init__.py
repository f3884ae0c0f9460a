"""The Bayesian regressions from which the Gibbs sampler draws one column given the others."""
