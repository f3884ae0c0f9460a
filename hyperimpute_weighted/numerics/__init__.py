"""The array work that all models share: the working matrix, linear algebra, likelihoods, subsamples and threads."""
