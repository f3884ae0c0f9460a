"""Saving for every plugin: by pickle, by the host's serialization module, or by `save()` and `load()`."""

import os
import pickle
from typing import TYPE_CHECKING, Any

from hyperimpute.utils import serialization

from ..state import Stored

if TYPE_CHECKING:
    from typing_extensions import Self


class Saveable(Stored):
    """Replaces the host's `Serializable` methods, which rely on a constructor that walks the host's folders."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A pickle then names the class at the top of the package, and its module is free to move.
        if cls.__module__.startswith("hyperimpute_weighted.") and not cls.__name__.startswith("_"):
            cls.__module__ = "hyperimpute_weighted"

    def save(self) -> bytes:
        """Return the plugin as bytes, for `load`. `pickle` and the host's `serialization` work too.

        Returns
        -------
        bytes
            A pickle of the plugin, with its arguments and its fit.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> type(Predictions(category="regression").get("weighted_linear_regression").save())
        <class 'bytes'>
        """
        return serialization.save(self)

    @classmethod
    def load(cls, buff: bytes) -> "Self":
        """Return the plugin that `save` was called on.

        Parameters
        ----------
        buff : bytes
            What `save()` gave. It is a pickle, and can run code: load only what you trust.

        Returns
        -------
        plugin
            The saved plugin, of the class that it had.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> WeightedICE.load(WeightedICE(gamma=0.5).save()).gamma
        0.5
        """
        if isinstance(buff, str | os.PathLike) or buff[:2] == b"PK":
            raise TypeError("This load takes the bytes of save(). Open a file with hyperimpute_weighted.load(path).")
        return pickle.loads(buff)

    def save_dict(self) -> dict[str, Any]:
        """Return the plugin as a dict, for `load_dict`. The host calls this to save a plugin that holds this one.

        Returns
        -------
        dict
            The class and its state, in the shape that the host's `load_dict` opens too.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> WeightedICE().save_dict()["source"]
        'hyperimpute'
        """
        described = {"source": "hyperimpute", "version": serialization.Serializable.version()}
        return {**described, "module_relative_path": None, "class": type(self), "data": self.__getstate__()}

    @classmethod
    def load_dict(cls, representation: dict[str, Any]) -> "Self":
        """Return the plugin that `save_dict` was called on.

        Parameters
        ----------
        representation : dict
            What `save_dict` gave.

        Returns
        -------
        plugin
            The saved plugin, of the class that it had.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> WeightedICE.load_dict(WeightedICE(gamma=0.5).save_dict()).gamma
        0.5
        """
        plugin = representation["class"]()
        plugin.__setstate__(representation["data"])
        return plugin

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "__dict__" and value.keys() == {"format", "attributes"}:  # how the host's `load_dict` sets a state
            self.__setstate__(value)
        else:
            super().__setattr__(name, value)
