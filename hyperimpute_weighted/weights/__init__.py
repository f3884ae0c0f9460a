"""Importance weights that correct the covariate shift between a column's observed rows and its missing rows.

The method is that of Shannon, Liu and Reluga (2026), "Distribution Shift in Missing Data Imputation", arXiv:2602.06713,
called "the paper" in this package. Let R_i be 1 where column i is observed, and x the other columns. A model g of the
column is fitted where R_i = 1, but used where R_i = 0. If values are missing at random and the two groups overlap, its
risk there is a weighted risk on the observed rows (their Proposition 1):

    E[(g(x) - X_i)^2 | R_i = 0] = E[w(x) (g(x) - X_i)^2 | R_i = 1],    w(x) = p(x | R_i = 0) / p(x | R_i = 1).

The paper's weight may also depend on which other columns are missing, and w(x) is its surrogate for that.

By Bayes' rule, w(x) is proportional to the odds that the column is missing. So their Algorithm 2 fits a classifier
eta(x) = P(R_i = 1 | x), and sets w = (1 - eta) / eta. Here a propensity model gives log w, the log odds of being
*missing*, directly. Constant factors do not matter, since the weights are scaled to a mean of 1.

The steps for one column, of which `odds.estimate_odds` runs the second and the third:

1. Split the rows into observed and missing ones, and sample both groups (`split`, `sample`).
2. Tune a propensity model (`estimators`, `logistic`, `spline`, `crossfit`), and test whether the groups differ at all
   (`shift`, `balance`). The test is our addition: without evidence of a shift, the weights stay equal.
3. Fit the propensity model, and find the quantiles at which to clip its odds (`odds`).
4. Temper the clipped odds to w^gamma (`odds`, `weighting`). The `fitting` package chooses gamma by cross-validation.
"""
