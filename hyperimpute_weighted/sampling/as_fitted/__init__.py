"""Draws from the models as they were fitted, which is `impute_multiple(refit=False)`.

`chain_rule.py` draws one hole after another, in the order of `order.py`, and within the supports of `support.py`.
`co_missing.py` ties together the columns whose models never saw each other.
"""
