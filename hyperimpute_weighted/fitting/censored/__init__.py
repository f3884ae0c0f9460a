"""Columns whose missing values are known to lie in a range, as under a detection limit.

`response` reads such a column as intervals, which are normal on a `scale`. `predictors` builds the design of its Tobit
`regression`, and `dependence` adds what other censored cells say of a cell. `model` puts it all in front of the
imputation model of the other columns. `truncated` is the distribution of a censored cell, and `errors` its errors.
"""
