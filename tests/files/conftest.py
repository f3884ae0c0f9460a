from tests.cli.command import cli  # noqa: F401
