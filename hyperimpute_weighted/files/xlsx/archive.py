"""A workbook's zip archive: its parts, and how they refer to each other."""

import io
import posixpath
import re
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from openpyxl.xml.constants import ARC_CONTENT_TYPES, XLSM, XLSX, XLTM, XLTX

from .. import limits

_TYPES = {".xlsx": XLSX, ".xlsm": XLSM, ".xltx": XLTX, ".xltm": XLTM}
_MACRO_LINK = rb"<[^<>]*vbaProject[^<>]*?(/>|></[^<>]*>)"


class Link(NamedTuple):
    kind: str
    part: str


class Archive:
    def __init__(self, data: bytes) -> None:
        self.zip = zipfile.ZipFile(io.BytesIO(data))
        limits.check_size(sum(part.file_size for part in self.zip.infolist()), limits.MOST_TEXT_BYTES)
        self.parts = self.zip.namelist()
        self._names = {part.replace("\\", "/").lower(): part for part in self.parts}  # letter case does not count
        self.main = next(link.part for link in self.links("").values() if link.kind == "officeDocument")

    def read(self, part: str) -> bytes:
        return self.zip.read(part)

    def elements(self, part: str, name: str) -> Iterator[ElementTree.Element]:
        """Yield a part's elements of that name, in any namespace. Each is emptied once the next is asked for."""
        with self.zip.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                if local(element.tag) == name:
                    yield element
                    element.clear()

    def links(self, part: str) -> dict[str, Link]:
        """Return a part's links that lead to another part of the archive, by their ids."""
        links = {}
        links_part = self._links_part(part)
        for element in self.elements(links_part, "Relationship") if links_part else ():
            target = posixpath.normpath(posixpath.join("/", posixpath.dirname(part), unquote(element.attrib["Target"])))
            if name := self._names.get(target.lstrip("/").lower()):
                links[element.attrib["Id"]] = Link(element.attrib["Type"].rpartition("/")[2], name)
        return links

    def linked(self, part: str, kind: str) -> list[str]:
        return [link.part for link in self.links(part).values() if link.kind == kind]

    @property
    def macros(self) -> list[str]:
        return [part for part in self.parts if "vbaProject" in part]

    def retyped(self, extension: str) -> dict[str, bytes | None]:
        """Return the changes that make it a file with that extension. Excel opens none that declares another type."""
        if extension not in _TYPES:
            return {}
        types, changed = self.read(ARC_CONTENT_TYPES), dict[str, bytes | None]()
        for kind in _TYPES.values():
            types = types.replace(kind.encode(), _TYPES[extension].encode())
        if self.macros and not extension.endswith("m"):
            changed |= dict.fromkeys(self.macros)
            if links_part := self._links_part(self.main):
                changed[links_part] = re.sub(_MACRO_LINK, b"", self.read(links_part))
            types = re.sub(rb'<[^<>]*PartName="[^"]*vbaProject[^<>]*?(/>|></[^<>]*>)', b"", types)
        return changed | {ARC_CONTENT_TYPES: types}

    def save(self, path: Path, changed: Mapping[str, bytes | None]) -> None:
        """Write the archive with the `changed` parts, where None drops one. The others are copied byte for byte."""
        packed = io.BytesIO()  # a ZipFile that meets a full disk cannot be closed, and prints a traceback
        with zipfile.ZipFile(packed, "w") as archive:
            for part in dict.fromkeys(self.parts):
                old = self.zip.getinfo(part)
                (new := zipfile.ZipInfo(part, old.date_time)).compress_type = zipfile.ZIP_DEFLATED
                if part not in changed:
                    with self.zip.open(old) as source, archive.open(new, "w") as copy:
                        shutil.copyfileobj(source, copy)
                elif (data := changed[part]) is not None:
                    archive.writestr(new, data)
        path.write_bytes(packed.getvalue())

    def _links_part(self, part: str) -> str | None:
        folder, name = posixpath.split(part.replace("\\", "/"))
        return self._names.get(posixpath.join(folder, "_rels", f"{name}.rels").lower())


def local(name: str) -> str:
    """Return an XML name without its namespace or prefix."""
    return name.rpartition("}")[2].rpartition(":")[2]
