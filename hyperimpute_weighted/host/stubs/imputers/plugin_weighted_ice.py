from hyperimpute_weighted import WeightedICE as plugin
