"""A regular package, so that it is not shadowed by the `tests` that some libraries install by mistake."""
