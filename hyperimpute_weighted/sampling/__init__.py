"""Multiple imputation by chained equations: the samplers behind `impute_multiple`."""
