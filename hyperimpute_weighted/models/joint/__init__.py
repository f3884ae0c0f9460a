"""The joint model of a row, a Gaussian or mixtures of them, which completes the inputs of every other model.

`model` is the fitted joint model, and `fit` fits it in folds. Its Gaussian (`gaussian`) is fitted by the EM algorithm
(`em`) under a cross-validated ridge penalty (`gaussian_fit`). Flexible imputers add Gaussian mixtures (`mixture`) of a
few features (`mixture_fit`).
"""
