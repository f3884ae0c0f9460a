"""The public method that saves an imputer."""

import os
import pickle
from typing import Any, overload

from ..writing import write_whole
from .inspection import Inspectable
from .portable.archive import packed
from .portable.values import ForeignObjectError, ValueWriter

_USE_PICKLE = "Use pickle or save() without a path, and open that only where you trust the file."


class WithSaving(Inspectable):
    """An imputer that can be saved."""

    @overload
    def save(self, path: None = None) -> bytes: ...
    @overload
    def save(self, path: str | os.PathLike[str]) -> None: ...
    def save(self, path: str | os.PathLike[str] | None = None) -> bytes | None:
        """Write the imputer to a file that runs no code, for `hyperimpute_weighted.load`, or return it as a pickle.

        [Saving](saving.md) says what each holds, and where it opens.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write: a zip of JSON and arrays. An imputer that holds an object of another library's, such as
            your own `propensity` classifier, is refused with a `ValueError`.

        Returns
        -------
        bytes or None
            Without a path, a pickle for the class's `load`. `pickle` and the host's `serialization` work too.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> type(WeightedICE().save())
        <class 'bytes'>
        """
        if path is None:
            return self._as_pickle()
        write_whole(path, self._as_zip(), "imputer.zip")
        return None

    def save_to_file(self, path: str | os.PathLike[str]) -> None:
        """Do as `save(path)` does, under the host's name for it.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> from hyperimpute_weighted import WeightedICE
        >>> with TemporaryDirectory() as folder:
        ...     WeightedICE().save_to_file(f"{folder}/imputer.zip")
        """
        self.save(path)

    def _as_pickle(self) -> bytes:
        return pickle.dumps(self)

    def _as_zip(self) -> bytes:
        if not type(self).__module__.startswith("hyperimpute_weighted"):
            raise ValueError(f"{type(self).__name__} is a class of yours, which only code can restore. {_USE_PICKLE}")
        state = self.__getstate__()
        writer = ValueWriter()
        attributes: dict[str, Any] = {}
        for name, value in state["attributes"].items():
            try:
                attributes[name] = writer.json_of(value)
            except ForeignObjectError as error:
                place = "fit" if name == "_fit_state" else name
                raise ValueError(
                    f"This imputer cannot be saved without code: its {place} holds {error}. {_USE_PICKLE}"
                ) from None
        return packed({"imputer": self._name, "format": state["format"], "attributes": attributes}, writer.vectors())
