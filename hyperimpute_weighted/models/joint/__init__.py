"""The joint model of a row, a Gaussian or mixtures of them, which completes the inputs of every other model."""
