from hyperimpute_weighted import WeightedBlend as plugin
