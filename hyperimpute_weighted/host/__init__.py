"""Everything that touches HyperImpute: the plugins, its scheduling and search, the loader stubs and the repairs."""
