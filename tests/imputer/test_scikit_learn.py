import pytest
from sklearn.utils.estimator_checks import check_estimator

EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_sparse_data": "scikit-learn 1.6 runs it although sparse input is refused",
}


@pytest.mark.filterwarnings("ignore")
def test_it_passes_the_estimator_checks(make):
    results = check_estimator(make(), expected_failed_checks=EXPECTED_FAILURES, on_fail=None)
    assert [(result["check_name"], result["exception"]) for result in results if result["status"] == "failed"] == []
    assert sum(result["status"] == "passed" for result in results) > 35
