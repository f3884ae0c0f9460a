"""The array work that weights and models share: the working matrix, logistic solvers, sampling and threads."""
