"""Reference-based imputation of a trial's outcome (Carpenter, Roger and Kenward, 2013).

- `trial` says what the analyst assumes, and builds each subject's design in their own arm and in the reference arm.
- `baseline` takes out a first visit at which the outcome is determined.
- `repeated_measures` draws the parameters of a multivariate normal model over the visits.
- `scales` links that model to the outcome: as it is for a number, and by a probit for a few ordered values.
- `draws` turns each draw of the parameters into an imputed table.
"""
