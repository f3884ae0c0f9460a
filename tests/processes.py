"""Run code in a new interpreter, for what cannot be undone in this one."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(code, cwd, python=sys.executable, **variables):
    """The JSON on the last line that `code` prints. A variable of None is taken out of the environment."""
    environment = {name: value for name, value in (os.environ | variables).items() if value is not None}
    done = subprocess.run([python, "-c", code], cwd=cwd, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def run_with_threads(code, **variables):
    """As `run`, with no limits on threads but `variables`. It does not wait for the libraries to unload."""
    unset = {name: None for name in os.environ if name.endswith("_THREADS")}
    return run(f"{code}\nimport os, sys; sys.stdout.flush(); os._exit(0)", ROOT, **unset | variables)
