"""The kinds of column: numeric, ordinal, nominal and unused.

A kind holds what `fit` learned about one column, and carries all behaviour that depends on it. Code outside this
package calls the methods that `base.py` describes, and never asks for a kind's class.
"""

from .base import ColumnKind, ModelledColumn
from .learning import learn_column, learn_nominal, learn_numeric, modelled_kinds, numeric_kinds, sparse_ratings
from .nominal import NominalColumn
from .numeric import NumericColumn
from .operands import plain_operand
from .ordinal import OrdinalColumn
from .unused import UnusedColumn

__all__ = [
    "ColumnKind",
    "ModelledColumn",
    "NominalColumn",
    "NumericColumn",
    "OrdinalColumn",
    "UnusedColumn",
    "learn_column",
    "learn_nominal",
    "learn_numeric",
    "modelled_kinds",
    "numeric_kinds",
    "plain_operand",
    "sparse_ratings",
]
