"""Saving for every plugin: by pickle, by the host's serialization module, or by `save()` and `load()`."""

from typing import Any

from hyperimpute.utils import serialization

from .. import state


class Saveable:
    """Replaces the host's `Serializable` methods, which rely on a constructor that walks the host's folders."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A pickle then names the class at the top of the package, and its module is free to move.
        if cls.__module__.startswith("hyperimpute_weighted.") and "name" in vars(cls):
            cls.__module__ = "hyperimpute_weighted"

    def __getstate__(self) -> dict[str, Any]:
        return state.store(vars(self))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(state.restore(saved))

    def save(self) -> bytes:
        """The plugin as bytes, for `load`."""
        return serialization.save(self)

    @staticmethod
    def load(buff: bytes) -> Any:
        """The plugin that `save` was called on. These bytes are a pickle: load only what you trust."""
        return serialization.load(buff)

    def save_dict(self) -> dict[str, Any]:
        return {"class": type(self), "data": self.__getstate__()}

    @staticmethod
    def load_dict(representation: dict[str, Any]) -> Any:
        plugin = representation["class"]()
        plugin.__setstate__(representation["data"])
        return plugin
