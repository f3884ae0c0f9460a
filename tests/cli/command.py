"""The `cli` fixture, for the tests of commands and of files."""

import pytest
from typer.testing import CliRunner

from hyperimpute_weighted.cli.main import app


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in an empty folder, checks its exit code, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hyperimpute_weighted.imputer.progress._LINE_SECONDS", 3600)  # however slow the machine

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run
