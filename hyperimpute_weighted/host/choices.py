"""A column's model, kept as a plugin's name and arguments."""

from dataclasses import dataclass, field
from typing import Any

from ..models.base import Learner
from ..state import saved
from .predictions import PLUGINS


@saved("choice")
@dataclass
class Choice:
    category: str  # "regression" or "classifier"
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def plugin(self) -> Any:
        return PLUGINS[self.name](**self.arguments)

    def learner(self) -> Learner:
        return self.plugin()._learner()
