"""What an imputer does for a user: arguments, fit, transform, draws and Dask. Nothing here imports the host."""
