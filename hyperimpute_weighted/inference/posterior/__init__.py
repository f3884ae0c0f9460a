"""`method="auto"`: chained draws from the posterior of a model that is chosen for each column."""
