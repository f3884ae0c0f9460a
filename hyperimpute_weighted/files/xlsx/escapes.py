"""A workbook's own escapes: `_x00E9_` is a UTF-16 code unit, here é (ECMA-376, part 1, ST_Xstring)."""

import re

NOT_XML = "\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff"  # as the inside of a character class
_HEX = "[0-9A-Fa-f]"
# A pair of surrogates, or a unit that is no surrogate. Half a pair is no letter, and stays as it is written.
_ESCAPE = re.compile(rf"_x([Dd][89ABab]{_HEX}{{2}})__x([Dd][C-Fc-f]{_HEX}{{2}})_|_x(?![Dd][89A-Fa-f])({_HEX}{{4}})_")
_UNWRITABLE = re.compile(f"[{NOT_XML}]|_(?=x{_HEX}{{4}}[_{NOT_XML}])")


def unescaped(text: str) -> str:
    """Return the letters that one run of text stands for. An escape does not span two runs."""
    if "_x" not in text:
        return text
    return _ESCAPE.sub(lambda escape: bytes.fromhex("".join(escape.groups(""))).decode("utf-16-be"), text)


def escaped(text: str) -> str:
    """Escape what XML cannot hold, and any underscore that would be read as the start of an escape."""
    return _UNWRITABLE.sub(lambda letter: f"_x{ord(letter[0]):04X}_", text)
