"""Saving for every plugin: by pickle, by the host's serialization module, or by `save()` and `load()`."""

from typing import Any

from hyperimpute.utils import serialization

from ..state import Stored


class Saveable(Stored):
    """Replaces the host's `Serializable` methods, which rely on a constructor that walks the host's folders."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A pickle then names the class at the top of the package, and its module is free to move.
        if cls.__module__.startswith("hyperimpute_weighted.") and not cls.__name__.startswith("_"):
            cls.__module__ = "hyperimpute_weighted"

    def save(self) -> bytes:
        """The plugin as bytes, for `load`."""
        return serialization.save(self)

    @staticmethod
    def load(buff: bytes) -> Any:
        """The plugin that `save` was called on. These bytes are a pickle: load only what you trust."""
        return serialization.load(buff)

    def save_dict(self) -> dict[str, Any]:
        """In the host's shape, since a host plugin that holds this one opens it with the host's own `load_dict`."""
        described = {"source": "hyperimpute", "version": serialization.Serializable.version()}
        return {**described, "module_relative_path": None, "class": type(self), "data": self.__getstate__()}

    @staticmethod
    def load_dict(representation: dict[str, Any]) -> Any:
        plugin = representation["class"]()
        plugin.__setstate__(representation["data"])
        return plugin

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "__dict__" and value.keys() == {"format", "attributes"}:  # how the host's `load_dict` sets a state
            self.__setstate__(value)
        else:
            super().__setattr__(name, value)
