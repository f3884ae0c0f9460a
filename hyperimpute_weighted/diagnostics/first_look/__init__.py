"""What a table shows before any model is fitted: where its holes are, and signs that it means more than it says.

Each check is one module, and gives a list of `Finding`s. All thresholds are heuristics.
"""
