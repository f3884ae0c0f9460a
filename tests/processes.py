"""Run code in a new interpreter, for what cannot be undone in this one."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(code, cwd, python=sys.executable, **environment):
    """The JSON on the last line that `code` prints."""
    done = subprocess.run([python, "-c", code], cwd=cwd, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
