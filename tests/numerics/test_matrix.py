import numpy as np
import pytest

from hyperimpute_weighted.numerics.matrix import DesignLayout, Matrix
from hyperimpute_weighted.numerics.threads import cores


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blocked_products_equal_those_of_the_whole_design(n_jobs):
    rng, n = np.random.default_rng(0), 90_000
    number, codes, weights = rng.normal(size=n), rng.integers(-1, 3, n), rng.random(n)
    values = np.asfortranarray(np.column_stack([codes, number]))
    table = Matrix(values, np.isnan(values), DesignLayout(np.array([3, 0])))
    design = np.column_stack([codes[:, None] == np.arange(3), number, np.ones(n)])
    coef, rows = rng.normal(size=4), np.arange(5, n, 11)
    with cores(n_jobs):
        np.testing.assert_allclose(table.gram(weights), design.T @ (design * weights[:, None]))
        np.testing.assert_allclose(table.project(coef), design[:, :4] @ coef)
        np.testing.assert_allclose(table.project(coef, rows), design[rows, :4] @ coef)
