"""The one-line files by which the host's loaders find our plugins. The build imports this without the host."""

from pathlib import Path

from ..catalogue import IMPUTERS, PREDICTORS

_FOLDERS = {"regression": "prediction/regression", "classifier": "prediction/classifiers"}


def stubs() -> dict[str, str]:
    """Return each stub's text, by its path in the folder where the host is installed."""
    plugins = [("imputers", *pair) for pair in IMPUTERS.items()]
    plugins += [(_FOLDERS[p.category], name, p.class_name) for name, p in PREDICTORS.items() if p.model.listed]
    return {
        f"hyperimpute/plugins/{folder}/plugin_{name}.py": f"from hyperimpute_weighted import {class_name} as plugin\n"
        for folder, name, class_name in plugins
    }


def write_stub(folder: str, path: str) -> str:
    """Write one stub into a folder, and return its path there."""
    (target := Path(folder, Path(path).name)).write_text(stubs()[path])
    return str(target)
