"""Spellings that are one level: East, EAST and east."""

from collections import defaultdict
from unicodedata import normalize

import numpy as np

_MOST_LEVELS = 200  # beyond which a column is no list of choices
_SLIP = 0.25  # of a level's cells, up to which a code of two letters has been mistyped, and is not another code


def usual_spellings(words: list[str], counts: np.ndarray, known: list[str] | None) -> dict[str, str]:
    """Map each word that is a variant of another to that other, or to one of a saved imputer's `known` levels."""
    if known is not None:
        levels, exact = {_key(level): level for level in reversed(known)}, set(known)
        return {word: levels[_key(word)] for word in words if word not in exact and _key(word) in levels}
    if len(words) > _MOST_LEVELS:
        return {}
    alike, tally = defaultdict(list), dict(zip(words, counts.tolist(), strict=True))
    for word in sorted(words, key=lambda word: (-tally[word], word.endswith("."), not word.istitle())):
        alike[_key(word)].append(word)
    if len(alike) == 1:  # as with the genotypes AA, Aa and aa, the spelling is all that there is
        return {}
    return {
        word: usual
        for key, (usual, *others) in alike.items()
        for word in others
        if len(key) > 2 or key == "no" or tally[word] <= _SLIP * tally[usual]
    }


def _key(word: str) -> str:
    return " ".join(normalize("NFKC", word).casefold().split()).removesuffix(".")
