"""`impute_multiple(refit=False)`: from the user's table to the chain rule, and from its draws to frames."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.progress import counted
from ..numerics.subsampling import slices
from ..sampling.as_fitted.chain_rule import ChainRule, FittedColumns
from ..sampling.as_fitted.co_missing import residual_ratios
from ..sampling.as_fitted.order import column_order
from ..sampling.as_fitted.support import DrawSupport
from ..sampling.delta import Delta
from ..sampling.seeds import fingerprint
from ..sampling.units import numeric_scales, schema_as_fitted
from ..table.codec import TableCodec
from .draw_notices import warn_of_held_back
from .fit import Fit
from .imputed_tables import ImputedTables
from .recording import record_as_fitted

_STACKED_CELLS = 1 << 21  # in the copies of a table that are drawn at once. It bounds the memory


def prepare(fit: Fit, table: Matrix, bounds: Any, row_weights: np.ndarray | None) -> None:
    """Give the fit what the draws need to know of its filled table. Any number may have holes later."""
    if fit.model.is_published:
        return
    scales = numeric_scales(fit.schema, bounds, table.layout.numbers.tolist())
    fit.supports = {column: DrawSupport.of(table, column, scale, row_weights) for column, scale in scales.items()}
    fit.residual_ratios = residual_ratios(fit.model, table)


def refuse_unless_usable(fit: Fit, refitting_arguments: list[str]) -> None:
    """Raise if the fit cannot draw by itself, or if any argument was given that concerns the refitting."""
    if refitting_arguments:
        raise ValueError(
            f"{refitting_arguments[0]} says how the models are refitted, and refit=False fits none. Leave one of them "
            "out."
        )
    if fit.supports is None:
        raise ValueError(
            "refit=False needs the distributions of the holes, which this imputer lacks: it was saved by an earlier "
            "release, or fitted with as_published=True. Refit it, with as_published=False."
        )


def draw_tables(
    fit: Fit,
    codec: TableCodec,
    table: Matrix,
    m: int,
    given_delta: Mapping[Any, Any] | None,
    seed: int,
) -> ImputedTables[Any]:
    """Return m imputed tables in the user's format. The holes of `table` are given their point fills in place."""
    schema, supports = fit.schema, fit.supports
    assert supports is not None
    delta = Delta.read(given_delta, codec, table)
    derived = list(schema.by_column(schema.rules.derived))
    fitted = FittedColumns(
        fit.model, fit.missing_cells, supports, fit.residual_ratios, column_order(schema), derived, delta.tilts
    )
    rng = np.random.default_rng([seed, fingerprint(table)])
    fit.missing_cells(table)
    draw_codec = copy(codec)
    draw_codec.schema = schema_as_fitted(schema, supports)

    shift_ranges = draw_codec.draw_ranges() if delta.shifts else None
    frames = []
    clipped_columns: set[int] = set()  # those in which a limit held back a shifted draw
    for batch in counted(slices(m, max(1, _STACKED_CELLS // max(table.values.size, 1))), share=1.0):
        n_copies = batch.stop - batch.start
        stacked_codec = _stacked_codec(draw_codec, n_copies)
        structural_missingness, draw_ranges = stacked_codec.structural_missingness(), stacked_codec.draw_ranges()
        drawn = ChainRule(fitted, _stacked(table, n_copies), structural_missingness, draw_ranges, rng).run()
        for values in np.split(drawn.values, n_copies):
            imputed = replace(table, values=values)
            clipped_columns |= delta.shift(imputed, supports, shift_ranges, rng)
            frames.append(draw_codec.result(draw_codec.filled(imputed, drawn=True)))
    warn_of_held_back(schema, clipped_columns)
    return ImputedTables(frames, record_as_fitted(codec, table, m, delta))


def _stacked(table: Matrix, n_copies: int) -> Matrix:
    """Return copies of the table, one below the other. Each has groups of its own, so none informs another."""
    stacked = table.take(np.tile(np.arange(len(table)), n_copies))
    first_rows = len(table) * np.arange(n_copies)[:, None]
    stacked.outliers = {column: (first_rows + rows).ravel() for column, rows in table.outliers.items()}
    if timeline := table.timeline:
        first_groups = len(timeline.group_at_fit) * np.arange(n_copies)[:, None]
        stacked.timeline = replace(
            timeline,
            order=(first_rows + timeline.order).ravel(),
            groups=(first_groups + timeline.groups).ravel(),
            times=np.tile(timeline.times, n_copies),
            local_times=np.tile(timeline.local_times, n_copies),
            group_at_fit=np.tile(timeline.group_at_fit, n_copies),
        )
    return stacked


def _stacked_codec(codec: TableCodec, n_copies: int) -> TableCodec:
    """Return the codec with which the rules read the stacked copies."""
    stacked = copy(codec)
    stacked.frame = codec.frame.iloc[np.tile(np.arange(len(codec.frame)), n_copies)]
    stacked.structurally_missing = {
        place: np.tile(rows, n_copies) for place, rows in codec.structurally_missing.items()
    }
    return stacked
