"""The imputers' arguments, each with its type, its default and its description.

The string under a field is its description. Editors show it, `docstrings.py` puts it into `help(...)`, and
`python -m docs.make_api` into docs/api.md. To add an argument, add such a field. If it needs a check, give it a rule
in `arguments.py`.

These dataclasses have no base from scikit-learn or the host, with which mypy would let their constructors take any
keyword. The positional arguments are those of each imputer's twin in the host, in the same order. Defaults are
literals where they can be, since editors show them as they are written.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from ..models.forest import Forest
from .hints import Columns, ImputationOrder, InitialStrategy, ProbabilisticClassifier, Seed


class _PlacedArguments:
    """The shared arguments whose positions differ. This is no dataclass, so that each imputer can set their order."""

    max_iter: int
    """The most sweeps over the incomplete columns."""
    tol: float
    """Stop when the median change of the fills from one sweep to the next, in standard deviations, is under `tol`.
    `tol=0` runs all `max_iter` sweeps."""
    initial_strategy: InitialStrategy
    """The first fills: `"mean"`, `"median"` or `"most_frequent"`, or the host's code 0, 1 or 2. Only the paper's
    algorithm depends on its start."""
    imputation_order: ImputationOrder
    """The order of the columns in a sweep, by position: `"ascending"`, `"descending"` or `"random"`, or the host's
    code 0, 1 or 2. It matters to the paper's algorithm, and to the search of `weighted_hyperimpute`."""
    random_state: Seed
    """The seed. Global generators are neither read nor changed."""
    class_threshold: int
    """A column of whole numbers that repeat, with fewer distinct values than this, is a category. One that is mostly
    missing stays a number if ten other columns span a short scale that holds its values, as ratings do."""
    n_inner_iter: int | None
    """The host's name for `max_iter`. It wins when given."""
    baseline_imputer: InitialStrategy | None
    """The host's name for `initial_strategy`. It wins when given."""


@dataclass(eq=False, repr=False, kw_only=True)
class SharedArguments(_PlacedArguments):
    """The keyword arguments of every imputer."""

    gamma: Literal["auto"] | float | Sequence[float] | np.ndarray = "auto"
    """The power of the importance weights: a number in [0, 1], a grid to choose from, or `"auto"` for the model's
    grid. `0` is unweighted, and fits no propensity."""
    clip: Literal["auto"] | Sequence[float] | None = "auto"
    """The two quantiles at which the weights are clipped, or `None` for no clipping. `"auto"` is `(0.05, 0.95)`, and
    `(0, 0.995)` for `"residual"` and `"pmm"` draws."""
    propensity: Literal["logistic", "spline", "boosted", "auto"] | ProbabilisticClassifier = "logistic"
    """The model of the probability that a column is missing, given the rest of the row. `"auto"` chooses among the
    other three. A scikit-learn classifier with `predict_proba` serves too."""
    strategy: Literal["mean", "median", "sample"] = "mean"
    """What a number's fill is. The conditional `"mean"` has the least squared error, and keeps totals unbiased. The
    conditional [`"median"`](guide.md#skewed-columns-and-zeros) has the least absolute error, keeps zeros, and suits
    skewed columns. It implies `precision="observed"`. [`"sample"`](guide.md#one-realistic-table) draws numbers and
    categories from similar rows, for one realistic table. Its draws are balanced, so a fill depends on its batch, and
    the table is not for pooling."""
    spread: float = 0.0
    """How far the fills move from conditional means (0) to the missing values' estimated distribution (1). It applies
    to `strategy="mean"` alone."""
    categorical: Columns | None = None
    """Columns to treat as categories, besides those that their dtype or `class_threshold` makes one."""
    exclude: Columns | None = None
    """Columns to pass through untouched, with no influence on any model or weight."""
    predictors: Mapping[Any, Columns] | None = None
    """`{column: [columns]}`: the predictors of a column, for its model and its propensity alike."""
    bounds: Literal["auto", "observed"] | Mapping[Any, Sequence[Any]] | None = "auto"
    """Under `"auto"`, fills stay within the range observed at `fit`, unless a formula in `derived` fixes one beyond it
    or, with `time` or `groups`, X's values go further. Draws with `method="auto"` may pass
    [an open tail](method-draws.md#limits). `"observed"` allows none of these. `None` sets no bounds, and
    `{column: (low, high)}` takes the place of that column's range. A time that names no zone is in the column's."""
    empty_value: object = None
    """The fill for a column with no observed value. With `None` it stays empty."""
    n_jobs: int | None = None
    """The number of threads. `None` takes as many as BLAS may use. It changes a result only by rounding."""
    verbose: Literal["auto"] | bool = "auto"
    """When to show a progress bar: on long work in a terminal or notebook (`"auto"`), always, or never."""
    as_published: bool = False
    """`True` runs [the paper's algorithm](method.md#the-papers-algorithm), which gives no expected `error` and no
    `intervals`. `weighted_blend` refuses it."""
    time: Hashable | None = None
    """The column or index level that orders the rows of [a series](structure.md#a-sensor-log)."""
    groups: Columns | None = None
    """The column or index level, or a list of them, that names a row's subject, site or series in
    [a panel](structure.md#a-panel)."""
    lookahead: bool = True
    """With `False` and `time`, no later row of X affects a fill in `transform`."""
    where: Mapping[Any, str] | Literal["auto"] | None = None
    """`{column: condition}`, such as `{"packs": "smoker == 'yes'"}`. In the other rows the column's holes mean
    ["does not apply"](structure.md#a-questionnaire), and stay. `"auto"` leaves the blanks that
    [`inspect_missing`](first-look.md#a-blank-is-not-always-missing) is sure are no missing values. By default those are
    filled, with a warning, which `{}` turns off."""
    derived: Mapping[Any, str] | None = None
    """`{column: expression}`, such as `{"bmi": "weight / height ** 2"}`. The column's holes are computed from the
    filled parts."""
    censored: Mapping[Any, Sequence[Any]] | None = None
    """`{column: (low, high)}`: the column's missing values are known to lie there, as with `{"lead": (0, 0.5)}` under
    [a detection limit](structure.md#detection-limits-censored). An end is a value, a column's name or `None`. It
    overrides `bounds="auto"`."""
    constraints: str | Sequence[str] | None = None
    """[Linear relations](structure.md#relations-that-must-hold-constraints) that fills, intervals and draws must meet,
    such as `["start <= end", "a + b + c == 100"]`. They override `bounds="auto"`."""
    periodic: Mapping[Any, float] | None = None
    """`{column: period}` for [numbers that go round](structure.md#directions-hours-and-months-periodic), such as
    `{"wind": 360, "month": 12}`. An interval that wraps has its low end above its high end."""
    precision: Literal["observed"] | None = None
    """`"observed"` puts fills, intervals and draws on the step that the observed values share."""
    missing_values: object = np.nan
    """What stands for a hole besides NaN: a value, a list, or `{column: value or list}`."""
    add_indicator: bool = False
    """With `True`, `transform` appends a column of 0.0 and 1.0 for each column that had holes at `fit`, named
    `missingindicator_<column>`. Columns that are numbered, as an array's are, are numbered on. Draws and intervals
    have no indicators."""
    outliers: Literal["auto", "keep"] = "auto"
    """With `"auto"`, a number or time that lies far from what its column and its row allow informs no model and no
    fill. It stays in the output, and a warning names it. `"keep"` learns from all values, as `as_published` does."""
    skip_complete: Literal["auto"] | bool = "auto"
    """Whether a column without holes at `fit` goes without a model of its own, so that a linear one fills it later.
    `False` gives it the imputer's own model, which takes as long as if it had holes. `"auto"` does so only if X has no
    hole at all."""


@dataclass(eq=False, repr=False)
class _FixedModelArguments(SharedArguments):
    max_iter: int = 5  # few, since every sweep's trees or networks are kept for `transform`
    initial_strategy: InitialStrategy = 0
    imputation_order: ImputationOrder = 0
    random_state: Seed = 0
    _: KW_ONLY
    tol: float = 0.05
    class_threshold: int = 5
    n_inner_iter: int | None = None
    baseline_imputer: InitialStrategy | None = None


@dataclass(eq=False, repr=False)
class ICEArguments(_FixedModelArguments):
    max_iter: int = 30
    _: KW_ONLY
    tol: float = 0.02


@dataclass(eq=False, repr=False)
class _TreesFirst:
    n_estimators: int = Forest.n_estimators
    """The number of trees in each forest."""


@dataclass(eq=False, repr=False)
class ForestArguments(_FixedModelArguments, _TreesFirst):
    pass


@dataclass(eq=False, repr=False, kw_only=True)
class NetworkArguments(_FixedModelArguments):
    device: str = "cpu"
    """Where the networks train: `"cpu"`, which uses NumPy and one thread a network, or another torch device."""


@dataclass(eq=False, repr=False, kw_only=True)
class BlendArguments(_FixedModelArguments):
    tol: float = 0.5
    spread: float = 0.4


@dataclass(eq=False, repr=False)
class SearchArguments(SharedArguments):
    classifier_seed: Sequence[str] = ("logistic_regression", "random_forest", "xgboost")
    """The candidate models for categories, as names of prediction plugins. A name of the host's that has a weighted
    twin means the twin."""
    regression_seed: Sequence[str] = ("linear_regression", "random_forest_regressor", "xgboost_regressor")
    """The candidate models for numbers, named as in `classifier_seed`."""
    imputation_order: ImputationOrder = 2
    baseline_imputer: InitialStrategy | None = None
    optimizer: Literal["simple", "hyperband", "bayesian"] = "simple"
    """How to search: `"simple"` tries each seed with its defaults, and the others tune its arguments too. As in the
    host, a column with over 3,000 observed rows gets `"simple"`. The winner is fitted at full size."""
    class_threshold: int = 5
    optimize_thresh: int = 5000
    """The most rows that a search uses."""
    n_inner_iter: int | None = None
    random_state: Seed = 0
    select_model_by_column: bool = True
    """`False` gives all numbers one model, and all categories another."""
    select_model_by_iteration: bool = True
    """`False` keeps the first sweep's models."""
    select_patience: int = 5
    """Stop after more than this many sweeps without a better score, unless `tol=0`."""
    select_lazy: bool = True
    """With `True`, once two columns agree on a model, the rest of the sweep takes it."""
    inner_loop_hook: Callable[[int, Any], object] | None = None
    """A function that is called with the sweep's number and the current frame, before each sweep."""
    _: KW_ONLY
    max_iter: int = 5
    initial_strategy: InitialStrategy = 0
    tol: float = 0.05
