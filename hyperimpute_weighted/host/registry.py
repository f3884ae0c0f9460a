"""Make the plugins known to a host that lives in another site folder."""

from pathlib import Path

from hyperimpute.plugins import imputers
from hyperimpute.plugins.prediction import classifiers, regression

_STUBS = Path(__file__).parent / "stubs"


def register() -> None:
    """List our plugins in every `Imputers()` and `Predictions()` made from now on, in this process.

    An ordinary install has done so already, by putting the same stubs in the host's folders.
    """
    for loader, folder in ((imputers, "imputers"), (regression, "regression"), (classifiers, "classifiers")):
        known = {Path(path).name for path in loader.plugins}
        loader.plugins.extend(str(stub) for stub in sorted((_STUBS / folder).glob("*.py")) if stub.name not in known)
