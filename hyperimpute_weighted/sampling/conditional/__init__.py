"""The Bayesian regressions from which the Gibbs sampler draws one column given the others.

- `base` says what a model is given and what it returns. `choosing` picks a column's model, unless `fixed` is
  told which.
- `linear` draws from a normal linear model, which `linear_fit` chooses and `linear_setup` makes ready. Its parts are in
  `transforms`, `residuals` and `variance_function`.
- `discrete` draws a column with few values, and `hurdle` a number with spikes.
- `terms`, `candidate_terms`, `dependence_terms`, `screening`, `selection` and `count_predictors` give every model its
  design matrix.
- `clusters`, `random_effects`, `random_effects_sampler` and `copula` allow for rows that share a group or lie close
  in time.
- `tree_donors` grows trees of donors, on the index of `donor_index`, and `tree_donor_draws` draws from them. They serve
  `strategy="sample"`, and `trees` makes them a conditional model.
- `support` says which values a numeric column can take.
"""
