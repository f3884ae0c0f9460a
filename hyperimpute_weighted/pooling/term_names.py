"""From the names that a user gives terms to the labels of a model's coefficients."""

import re
from typing import Any

import pandas as pd

from ..table.frames import listing
from .analyses import Analysis

# The parts of a coefficient's label that a user may leave out. A colon joins the factors of an interaction.
_LEVEL_SUFFIX = re.compile(r"(?<![=(, ])\[.*?\](?=:|$)")  # the "[T.b]" of "site[T.b]"
# A coding or a spline around a variable: "C(site)", "C(site, Sum)" or "bs(age, df=4)".
_CODING_CALL = re.compile(r"(?<![^:])(?:C|bs|cr|cc|cs|poly)\(([^,()]+)(?:,[^:]*)?\)(?=:|$)")


def tested_labels(labels: list[Any], terms: Any) -> list[Any]:
    """Return the labels of the coefficients that `terms` names, each once. An exact label comes before a short name."""
    is_one_term = not pd.api.types.is_list_like(terms) or (isinstance(terms, tuple) and terms in labels)
    if is_one_term:
        terms = [terms]
    tested = []
    for term in terms:
        matches = [label for label in labels if label == term]
        if not matches:
            matches = [label for label in labels if term in _short_names(label)]
        if not matches:
            raise ValueError(f"terms names {term!r}, which the fits do not have. Choose from {listing(labels)}.")
        tested += matches
    if not tested:
        raise ValueError(f"terms is empty. Choose from {listing(labels)}.")
    return list(dict.fromkeys(tested))


def labels_left_out(labels: list[Any], smaller_labels: list[Any]) -> list[Any]:
    """Return the labels that a smaller model lacks. It may have no label of its own."""
    if further := [label for label in smaller_labels if label not in labels]:
        raise ValueError(
            f"The smaller model has {listing(further)}, which fits lacks. Pass the larger model first, and code the "
            "terms that they share alike."
        )
    if len(smaller_labels) == len(labels):
        raise ValueError("The two models have the same terms, so there is nothing to test.")
    return [label for label in labels if label not in smaller_labels]


def all_labels(analyses: list[Analysis]) -> list[Any]:
    """Return the label of every coefficient that some analysis has."""
    return list(dict.fromkeys(label for analysis in analyses for label in analysis.estimates().index))


def _short_names(label: Any) -> set[Any]:
    """Return the names that stand for a coefficient: for "C(site)[T.b]", that and "C(site)" and "site"."""
    name = label[-1] if isinstance(label, tuple) else label  # a multinomial model's labels are (outcome, name)
    if not isinstance(name, str):
        return {name}
    without_level = _LEVEL_SUFFIX.sub("", name)
    without_coding = _CODING_CALL.sub(r"\1", without_level)
    return {name, without_level, without_coding}
