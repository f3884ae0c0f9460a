from functools import partial

import pytest

from hyperimpute_weighted.isolation import quietly
from tests.tables import IMPUTERS

with quietly():
    from hyperimpute.plugins.imputers import Imputers


@pytest.fixture(params=IMPUTERS)
def make(request):
    """Builds each imputer plugin in turn, through the host's loader, on one thread unless told otherwise."""
    return partial(Imputers().get, request.param, n_jobs=1)


@pytest.fixture
def ice():
    return partial(Imputers().get, "weighted_ice")
