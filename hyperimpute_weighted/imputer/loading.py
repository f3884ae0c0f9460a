"""Open the file that `save(path)` wrote."""

import os

from .estimator import Imputer
from .methods import HOSTLESS
from .portable.archive import unpacked
from .portable.values import ValueReader


def load(path: str | os.PathLike[str]) -> Imputer:
    """Open an imputer that `save(path)` wrote. That runs no code from the file, and needs neither the host nor torch.

    Parameters
    ----------
    path : str or path-like
        The file. A pickle is refused with a `ValueError`, as is a file that is cut short, was altered, or would unpack
        to a huge size.

    Returns
    -------
    imputer
        It gives the fills that the saved one gave, and has its methods, except those that the host calls.
        [Saving](saving.md) lists the libraries that it needs.

    Examples
    --------
    >>> import pandas as pd
    >>> from tempfile import TemporaryDirectory
    >>> from hyperimpute_weighted import WeightedICE, load
    >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
    >>> with TemporaryDirectory() as folder:
    ...     WeightedICE().fit(X).save(f"{folder}/imputer.zip")
    ...     imputer = load(f"{folder}/imputer.zip")
    >>> imputer.transform({"x": 4, "y": None}).round()
       x    y
    0  4  8.0
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            "load takes the path of a file that save(path) wrote. For save()'s bytes, use the class's load."
        )
    try:
        document, vectors = unpacked(path)
        reader = ValueReader(vectors)
        attributes = {name: reader.value_of(node) for name, node in document["attributes"].items()}
        imputer = HOSTLESS[document["imputer"]]()
        imputer.__setstate__({"format": document["format"], "attributes": attributes})
    except ValueError as error:
        raise ValueError(f"{path} cannot be loaded: {str(error).removesuffix('.')}.") from error
    except (TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(
            f"{path} cannot be loaded: it was altered, or a later release wrote it ({error!r})."
        ) from error
    return imputer
