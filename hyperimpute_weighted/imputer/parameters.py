"""What scikit-learn asks of an estimator, for an imputer that is no plugin.

Importing scikit-learn takes longer than opening an imputer and filling a table, so only the plugins inherit from it.
"""

from dataclasses import fields
from typing import Any


class PlainParameters:
    """Reads and sets the fields of a dataclass. In a plugin, scikit-learn's `BaseEstimator` comes before this class."""

    def get_params(self: Any, deep: bool = True) -> dict[str, Any]:
        return {argument.name: getattr(self, argument.name) for argument in fields(self)}

    def set_params(self, **arguments: Any) -> Any:
        if unknown := sorted(arguments.keys() - self.get_params().keys()):
            raise ValueError(f"{unknown[0]!r} is no argument of this imputer. See get_params().")
        vars(self).update(arguments)
        return self

    def __repr__(self: Any) -> str:
        return f"<{self.name()}, without the host>"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags, TransformerTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False), transformer_tags=TransformerTags())
