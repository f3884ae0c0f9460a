"""A column's model, kept as a plugin's name and arguments."""

from dataclasses import Field, dataclass, field, fields
from importlib import import_module
from typing import Any

from ..catalogue import PREDICTORS
from ..models.base import Learner
from ..state import saved

BUDGET = "hyperparam_search_iterations"  # Hyperband's argument, which every plugin of the host takes
_FULL_BUDGET = 27


def _located(learner: str) -> type:
    module, name = learner.rsplit(".", 1)
    return getattr(import_module(f"..models.{module}", __package__), name)


# All are imported now, since a saved imputer may hold any of their fitted models.
LEARNERS = {name: _located(plugin.model.learner) for name, plugin in PREDICTORS.items()}


def arguments_of(name: str) -> list[Field]:
    """Return the fields of a plugin's learner that are the plugin's arguments."""
    return [setting for setting in fields(LEARNERS[name]) if "rule" in setting.metadata]


@saved("choice")
@dataclass
class Choice:
    """A prediction plugin, ours or the host's, with its arguments."""

    category: str  # "regression" or "classifier"
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def learner(self) -> Learner:
        """Return the learner behind a plugin of ours. Under a smaller budget it has fewer trees or steps."""
        budget_share = min((self.arguments.get(BUDGET) or _FULL_BUDGET) / _FULL_BUDGET, 1.0)
        values = {}
        for setting in arguments_of(self.name):
            value = self.arguments.get(setting.name, setting.default)
            values[setting.name] = max(1, round(value * budget_share)) if setting.metadata.get("budget") else value
        return LEARNERS[self.name](**values)
