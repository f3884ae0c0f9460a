"""`strategy="sample"`: the step after the point fills that replaces them by draws from tree donors."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..fitting.settings import Settings
from ..numerics.matrix import Matrix
from ..sampling.realistic.errors import hot_deck_errors
from ..sampling.realistic.sampler import Imputand
from ..sampling.realistic.training import HeldOutCells, train_sampler
from ..sampling.seeds import fingerprint
from ..sampling.units import exact_schema, observed_offsets
from ..table.codec import TableCodec
from ..weights.split import MissingnessSplit
from .fit import Fit

_CENSORED_STREAM = 20


def learn_sampler(
    fit: Fit,
    codec: TableCodec,
    row_weights: np.ndarray | None,
    settings: Settings,
    predictors: Any,
    held_out: dict[int, HeldOutCells],
) -> tuple[TableCodec, Matrix]:
    """Give the fit its sampler, and have its summaries describe the draws. Return what `draw_table` would."""
    table = codec.matrix()
    if not fit.schema.modelled:
        return codec, table
    imputand = _imputand(fit, codec, table, settings.seed)
    settings = replace(settings, predictors=codec.predictors(predictors, chained=True))
    fit.sampler, errors = train_sampler(imputand, row_weights, fit.weights(imputand.table), held_out, settings)
    table.values[:] = imputand.table.values
    for column, donors in fit.sampler.columns.items():
        if fit.schema.place_of[column] in fit.schema.numeric:
            is_donor = np.isin(table.values[:, column], donors.values()) & table.observed(column)
            fit.sampler.exact_values[column] = observed_offsets(codec, column, np.flatnonzero(is_donor))

    for column in errors.keys() & fit.summaries.keys() - table.ranges.keys():
        summary = fit.summaries[column]
        unit = fit.schema.unit(column)
        baseline = hot_deck_errors(table, column, row_weights)
        summary.error, summary.mae = (float(error * unit) for error in errors[column])
        summary.baseline_error, summary.baseline_mae = (float(error * unit) for error in baseline)
        summary.is_drawn = True
        summary.record_values(
            MissingnessSplit(table, column, settings.predictors_of(column), settings.seed, row_weights)
        )
    return _exact_codec(fit, codec), table


def draw_table(fit: Fit, codec: TableCodec, table: Matrix) -> TableCodec:
    """Fill the table with draws, in place. Return the codec that writes a donor's value exactly."""
    assert fit.sampler is not None
    imputand = _imputand(fit, codec, table, fit.sampler.seed)
    fit.sampler.transform(imputand)
    table.values[:] = imputand.table.values
    return _exact_codec(fit, codec)


def refuse_dask(is_sample: bool) -> None:
    """Raise if draws are asked for a table in partitions."""
    if is_sample:
        raise ValueError(
            "strategy='sample' cannot be used with a Dask frame or a folder. Pass a table that fits in memory, or fit "
            "on a computed sample and transform each partition."
        )


def _imputand(fit: Fit, codec: TableCodec, table: Matrix, seed: int) -> Imputand:
    """Censored cells have no donors. They are drawn first, from their own models, and the sampler sees those draws."""
    if table.ranges:
        table = fit.model.with_censored_draws(
            table, np.random.default_rng([seed, _CENSORED_STREAM, fingerprint(table)])
        )
    conditional_sds = fit.model.fill(table)
    return Imputand(table, conditional_sds, fit.model, codec.structural_missingness())


def _exact_codec(fit: Fit, codec: TableCodec) -> TableCodec:
    assert fit.sampler is not None
    exact = copy(codec)
    exact.schema = exact_schema(fit.schema, fit.sampler.exact_values)
    return exact
