"""Workbooks for tests, with what openpyxl cannot write put in by hand."""

import zipfile

import openpyxl

ROWS = [["age", "weight"], [21, 60.5], [34, None], [45, 70.1], [52, 81.5]]


def book(rows=ROWS):
    made = openpyxl.Workbook()
    for row in rows:
        made.active.append(row)
    return made


def parts(name):
    with zipfile.ZipFile(name) as archive:
        return {part: archive.read(part) for part in archive.namelist()}


def edit(name, replaced=(), added=()):
    """Replace bytes in every part, and add parts."""
    found = parts(name)
    for old, new in dict(replaced).items():
        assert any(old in data for data in found.values())
        found = {part: data.replace(old, new) for part, data in found.items()}
    with zipfile.ZipFile(name, "w") as archive:
        for part, data in (found | dict(added)).items():
            archive.writestr(part, data)
