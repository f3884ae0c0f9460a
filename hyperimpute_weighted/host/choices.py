"""A column's model, kept as a plugin's name and arguments."""

from dataclasses import dataclass, field
from typing import Any

from hyperimpute.plugins.prediction import Predictions

from ..isolation import preserved_globals
from ..models.base import Learner
from ..state import saved
from .foreign import HostLearner
from .predictions import PLUGINS


@saved("choice")
@dataclass
class Choice:
    category: str  # "regression" or "classifier"
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def plugin(self) -> Any:
        if self.name in PLUGINS:
            return PLUGINS[self.name](**self.arguments)
        with preserved_globals():
            return Predictions(category=self.category).get(self.name, **self.arguments)

    def learner(self) -> Learner:
        return (
            self.plugin()._learner() if self.name in PLUGINS else HostLearner(self.category, self.name, self.arguments)
        )
