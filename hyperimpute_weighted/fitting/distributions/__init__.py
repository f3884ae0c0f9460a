"""A distribution for each missing number, from which means, medians, quantiles and intervals are read.

`cells.py` has the distributions. The plainest is the conditional mean plus a held-out error. Where a column is skewed
or has a spike, a second fit (`rescaled.py`) learns the columns on a log-like scale (`marginal.py`), and a hurdle model
(`hurdle.py`) joins the two fits. A linear relation among the columns (`relations.py`) overrules both.
"""
