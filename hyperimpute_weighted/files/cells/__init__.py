"""From a sheet of cell texts to a typed table, and from its fills back to texts."""
