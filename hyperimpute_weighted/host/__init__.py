"""Everything that touches HyperImpute: the plugins, its scheduling and search, the loader stubs and the repairs."""

from importlib.util import find_spec

from ..isolation import restored_environment

# The host's top module sets OMP_NUM_THREADS and its like to 2. OpenMP, BLAS and torch read those once, as they load, so
# the user's values must be back before the host's plugins load them.
if find_spec("hyperimpute"):  # the build reads `stubs` without it
    with restored_environment():
        import hyperimpute  # noqa: F401
