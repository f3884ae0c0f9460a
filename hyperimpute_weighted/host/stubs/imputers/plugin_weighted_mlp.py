from hyperimpute_weighted import WeightedMLP as plugin
