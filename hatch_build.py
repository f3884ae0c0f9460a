"""The host finds plugins only by globbing its own folders, so the wheel puts a stub for each there."""

import sys
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class StubHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        from hyperimpute_weighted.host.stubs import stubs, write_stub

        self.folder = TemporaryDirectory()
        build_data["force_include"] |= {write_stub(self.folder.name, path): path for path in stubs()}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
