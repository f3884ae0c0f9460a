"""The arguments that the host's samplers draw for our plugins."""

import numpy as np
import optuna
import pytest

import hyperimpute_weighted
from hyperimpute_weighted.catalogue import IMPUTERS, PREDICTORS
from hyperimpute_weighted.imputer.arguments import check_arguments
from tests.tables import shifted

CLASSES = [*IMPUTERS.values(), *(plugin.class_name for plugin in PREDICTORS.values() if plugin.model.listed)]
TRUTH, HOLED = shifted(120)


@pytest.fixture
def seeded():
    """The host's `sample_hyperparameters_np` draws from the global generator."""
    state = np.random.get_state()
    np.random.seed(0)
    yield
    np.random.set_state(state)


@pytest.mark.filterwarnings("error:Choices for a categorical")
@pytest.mark.parametrize("name", CLASSES)
def test_each_of_the_hosts_samplers_draws_valid_arguments(name, seeded):
    plugin, study = getattr(hyperimpute_weighted, name), optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    names = [argument.name for argument in plugin.hyperparameter_space()]
    for _ in range(10):
        trial = study.ask()
        assert plugin.sample_hyperparameters(trial) == trial.params  # so `best_params` can build the plugin
        qualified = plugin.sample_hyperparameters_fqdn(study.ask())
        assert list(qualified) == [f"{plugin.fqdn()}.{argument}" for argument in names]
        for point in (
            trial.params,
            plugin.sample_hyperparameters_np(),
            dict(zip(names, qualified.values(), strict=True)),
        ):
            check_arguments(point)
            assert list(point) == names and plugin(**point)

    model = plugin(**plugin.sample_hyperparameters_np())  # with numpy's scalars for values
    if name in IMPUTERS.values():
        assert quick(model).fit_transform(HOLED).notna().all(axis=None)
    else:
        assert len(model.fit_predict(TRUTH, (TRUTH["x"] > 0).astype(int))) == len(TRUTH)


def quick(imputer):
    if "regression_seed" in imputer.get_params():
        imputer.set_params(regression_seed=["linear_regression"])
    return imputer.set_params(max_iter=1, tol=0, n_jobs=1)


def test_every_value_in_an_imputers_space_changes_the_fills(make):
    def fills(**arguments):
        return tuple(quick(make(**arguments)).fit_transform(HOLED)["y"].round(6))

    space = {argument.name: getattr(argument, "choices", argument.bounds) for argument in make().hyperparameter_space()}
    assert {"gamma", "clip", "propensity"} <= space.keys()
    space.pop("optimizer", None)  # it needs a slower seed than this one, and test_search.py covers it
    start = {"gamma": 1.0}
    defaults = make(**start).get_params()
    points = [start] + [{**start, name: value} for name in space for value in space[name] if value != defaults[name]]
    assert len({fills(**point) for point in points}) == len(points)
