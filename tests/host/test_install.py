"""The host finds the plugins after any kind of install, with no import of ours."""

import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import hyperimpute
import pytest

from tests.processes import ROOT, run
from tests.tables import IMPUTERS

pytestmark = pytest.mark.current
FIND = """
import json, sys
from hyperimpute.plugins.imputers import Imputers
assert "hyperimpute_weighted" not in sys.modules
listed = [name for name in Imputers().list() if name.startswith("weighted")]
if not listed:
    __import__("hyperimpute_weighted").register()
    __import__("hyperimpute_weighted").register()
names = sorted(name for name in Imputers().list() if name.startswith("weighted"))
fill = Imputers().get("weighted_ice").fit_transform([[1, 2], [2, 4], [None, 6], [4, 8], [5, 10], [6, 12]])[0][2]
print(json.dumps([bool(listed), names, round(fill), sys.modules["hyperimpute_weighted"].__file__]))
"""


def bare_host(site):
    """A copy of the host without our stubs."""
    ignored = shutil.ignore_patterns("plugin_weighted_*")
    shutil.copytree(Path(hyperimpute.__file__).parent, site / "hyperimpute", ignore=ignored)


@pytest.mark.parametrize("kind", ["wheel", "git", "editable"])
def test_an_install_lists_the_plugins_and_runs_the_readme(tmp_path, kind):
    source, python = tmp_path / "source", tmp_path / "env" / "bin" / "python"
    shutil.copytree(ROOT / "hyperimpute_weighted", source / "hyperimpute_weighted")
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)

    def call(*command):
        subprocess.run(command, cwd=source, check=True, capture_output=True)

    # A new environment with a host of its own, which borrows the heavy libraries from this one.
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    site = next((tmp_path / "env").glob("lib/*/site-packages"))
    (site / "zz_borrowed.pth").write_text(sysconfig.get_path("purelib"))
    bare_host(site)
    if kind == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation")
        what = list(source.glob("dist/*.whl"))
    elif kind == "git":
        call("git", "init")
        call("git", "add", ".")
        call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "All")
        what = [f"git+{source.as_uri()}"]
    else:
        what = ["-e", source]
    call(python, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", *what)
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    *found, home = run(FIND + example + "frame.to_csv('data.csv', index=False)", tmp_path, python)
    assert found == [True, sorted(IMPUTERS), 3]
    assert Path(home).is_relative_to(source if kind == "editable" else site)
    for arguments in (["inspect", "data.csv", "--report", "look.html"], ["impute", "data.csv", "-o", "filled.csv"]):
        subprocess.run([python.with_name("hyperimpute-weighted"), *arguments], cwd=tmp_path, check=True)
    assert "petal length" in (tmp_path / "look.html").read_text() and ",," not in (tmp_path / "filled.csv").read_text()


def test_register_serves_a_host_in_another_folder(tmp_path):
    bare_host(tmp_path / "site")
    assert run(FIND, tmp_path, PYTHONPATH=str(tmp_path / "site"))[:3] == [False, sorted(IMPUTERS), 3]


def test_the_hosts_benchmark_runs_ours_in_workers(tmp_path):
    code = """
import json, numpy as np, pandas as pd
from hyperimpute.plugins.imputers import Imputers
from hyperimpute.utils.benchmarks import compare_models
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 5)))
found = compare_models("test", Imputers().get("weighted_ice"), X, ref_methods=["weighted_ice", "mean"],
                       scenarios=["MAR"], miss_pct=[0.3], n_jobs=2)
print(json.dumps([float(mean) for mean, _ in found["rmse"][0][2:]]))
"""
    evaluated, by_name, mean = run(code, tmp_path)
    assert evaluated == pytest.approx(by_name) and evaluated < 0.6 * mean
