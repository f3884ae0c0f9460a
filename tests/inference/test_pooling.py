import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.imputation import mice

from hyperimpute_weighted import pool
from tests.tables import numbers


@pytest.mark.current
def test_it_matches_statsmodels_pooling():
    analysis = mice.MICE("a ~ b + c", sm.OLS, mice.MICEData(numbers()))
    expected = analysis.fit(n_burnin=1, n_imputations=5)
    fits, pooled = analysis.results_list, pool(analysis.results_list)
    assert list(pooled.index) == ["Intercept", "b", "c"]
    np.testing.assert_allclose(pooled["estimate"], expected.params)
    np.testing.assert_allclose(pooled["std_error"], expected.bse)
    for variances in ([fit.cov_params() for fit in fits], [fit.bse[::-1] ** 2 for fit in fits]):
        pd.testing.assert_frame_equal(pool([fit.params for fit in fits], variances, df_complete=147), pooled)


def test_a_worked_barnard_rubin_case():
    # Between 1, within 2, so the total is 2 + 4/3 = 10/3, and the holes cause 2/5 of it.
    old, observed = 2 / 0.4**2, 11 / 13 * 10 * 0.6
    df, error = old * observed / (old + observed), np.sqrt(10 / 3)
    expected = [2, error, df, 2 * stats.t.sf(2 / error, df), *stats.t.interval(0.95, df, 2, error)]
    expected.append((2 / 3 + 2 / (df + 3)) / (2 / 3 + 1))
    assert pool([1, 2, 3], [1, 2, 3], df_complete=10).iloc[0].tolist() == pytest.approx(expected)
    assert pool([1, 2, 3], [1, 2, 3])["df"][0] == pytest.approx(12.5)


def test_equal_estimates_give_the_complete_data_interval():
    row = pool([[5.0], [5.0]], [[4.0], [4.0]]).iloc[0]
    assert (row["df"], row["fmi"]) == (np.inf, 0) and row["ci_high"] == pytest.approx(5 + 2 * 1.959964)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "variances is missing"),
        (([1], [1]), "at least 2"),
        (([1, 2], [1, 2, 3]), "shape"),
        (([1, 2], [1, -1]), "Term 0"),
        (([{"a": 1}, {"a": 2, "b": 1}], [{"a": 1}, {"a": 1, "b": 1}]), "Term 'b'"),
        ((["u", "v"], [1, 1]), "numbers"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pool(*arguments)
