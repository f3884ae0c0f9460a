"""A distribution for each missing number, from which medians, quantiles and intervals are read.

`cells.py` has the distributions. By default one is the conditional mean plus a held-out error. For medians, a second
fit (`rescaled.py`) learns the columns on a log-like scale (`marginal.py`), and a hurdle model (`hurdle.py`) joins the
two fits.
"""
