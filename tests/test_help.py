"""What `help`, the reference page and a type checker show of the public names."""

import ast
import doctest
import inspect
import re
import subprocess
import sys

import pytest

import hyperimpute_weighted as package
from docs import make_api
from docs.make_api import FUNCTIONS, IMPUTER_CLASSES, PREDICTION_CLASSES, public_methods, sections
from tests.processes import ROOT
from tests.tables import numbers

pytestmark = pytest.mark.current
CLASSES = IMPUTER_CLASSES + PREDICTION_CLASSES
METHODS = {method.__qualname__: method for cls in CLASSES for method in public_methods(cls).values()}
PUBLIC = {documented.__name__: documented for documented in CLASSES + FUNCTIONS} | METHODS


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_just_the_parameters_that_exist(name):
    signature, parsed = inspect.signature(PUBLIC[name]), sections(PUBLIC[name])
    described = {entry.name.lstrip("*"): entry for entry in parsed.get("parameters", [])}
    assert list(described) == [argument for argument in signature.parameters if argument != "self"]
    assert [argument for argument, entry in described.items() if not entry.description.strip()] == []
    for argument, default in re.findall(r"(?m)^(\w+) : .*, default=(.*)$", inspect.getdoc(PUBLIC[name])):
        assert default == make_api.default_of(PUBLIC[name], argument), argument
    assert parsed["text"] and parsed["examples"]
    assert "returns" in parsed or signature.return_annotation is None


@pytest.mark.parametrize("cls", [package.WeightedICE, *PREDICTION_CLASSES[:2]])
def test_the_fitted_attributes_are_described(cls):
    X = numbers(40).dropna()
    fitted = cls().fit(X, (X["c"] > 0).astype(int))
    attributes = {name for name in dir(fitted) if name.endswith("_") and not name.startswith("_")}
    assert {entry.name for entry in sections(cls)["attributes"] if entry.description} == attributes


def test_each_imputer_shows_its_defaults():
    assert "spread : float, default=0.4" in package.WeightedBlend.__doc__
    assert "spread : float, default=0.0" in package.WeightedICE.__doc__


# Those two start or change a process. test_architecture.py runs the one, and test_repairs.py the other.
@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ("compare", "repair_host")])
def test_an_example_runs_by_itself(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_reference_page_is_current():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.page(), "Run `python -m docs.make_api`."


def test_editors_see_every_export():
    tree = ast.parse(inspect.getsource(package))
    static = next(node for node in tree.body if isinstance(node, ast.If))
    assert sorted(alias.name for node in static.body for alias in node.names) == sorted(package.__all__)
    assert {cls.__name__ for cls in IMPUTER_CLASSES} <= set(package.__all__)


# pandas has no types without pandas-stubs, unless mypy reads its source. The other libraries would only cost time.
MYPY_SETTINGS = """
[mypy]
mypy_path = {root}
follow_imports = skip
ignore_missing_imports = True
[mypy-hyperimpute_weighted.*,numpy.*,polars,polars.dataframe.*]
follow_imports = silent
[mypy-pandas,pandas.core.api,pandas.core.frame,pandas.core.series,pandas.core.generic]
follow_imports = silent
follow_untyped_imports = True
"""
REVEALED = {
    "imputer": "WeightedBlend",
    "filled": "pandas.core.frame.DataFrame",
    "low": "pandas.core.frame.DataFrame",
    "imputer.fit(frame)": "WeightedBlend",
    "imputer.impute_multiple(frame)[0]": "pandas.core.frame.DataFrame",
    "imputer.transform(pl.DataFrame())": "polars.dataframe.frame.DataFrame",
    "imputer.n_iter_": "int",
    "hw.WeightedICE(10, gamma=[0, 1], exclude=['age'], bounds={'age': (0, None)}).tol": "float",
    "hw.ampute(frame)": "pandas.core.frame.DataFrame",
    "hw.compare(frame, ['mean', imputer])": "pandas.core.frame.DataFrame",
    "hw.score(frame, frame, frame)": "pandas.core.series.Series",
}
MISTAKES = {
    "WeightedBlend(gama=0.5)": "call-arg",
    "WeightedBlend(propensity='forest')": "arg-type",
    "imputer.impute_multiple(frame, method='norm')": "call-overload",
    "hw.WeightedBland": "attr-defined",
}


def test_mypy_sees_real_types_in_the_readmes_example(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    lines = [example, "import polars as pl", "import hyperimpute_weighted as hw"]
    lines += [f"reveal_type({expression})" for expression in REVEALED]
    (tmp_path / "example.py").write_text("\n".join([*lines, *MISTAKES]))
    (tmp_path / "mypy.ini").write_text(MYPY_SETTINGS.format(root=ROOT))
    command = [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache" / "readme", "example.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    revealed = re.findall(r'Revealed type is "(.*)"', printed)
    assert len(revealed) == len(REVEALED), printed
    for (expression, expected), actual in zip(REVEALED.items(), revealed, strict=True):
        assert actual.endswith(expected), f"{expression} is {actual}"
    assert re.findall(r"(?m): error: .*\[([\w-]+)\]$", printed) == list(MISTAKES.values()), printed
