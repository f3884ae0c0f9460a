"""Features from other rows: a cell's neighbours in time, its group's mean, a seasonal trend, and target encodings.

A column's model sees one row at a time. So what other rows say about a cell is added to the cell's row as further
columns, and the usual models are fitted to that wider matrix, the column's view. Start at `panel_featuriser`.

    panel_featuriser     which features each column gets
    column_featuriser    one column's view: `features` computes it, `training_rows` picks the rows to learn from,
                         and `featurised` takes a model's predictions back to the table
    series               the prediction from a column's series: `seasonality` + `group_means` + `kriging`
    neighbourhood        the observed cells that such a prediction reads
    windows              pattern matching of gaps, which hides from training cells as much as holes cannot see
    keys                 columns with too many levels for indicators, which get a `target_encoder`

A position is a row's index on the timeline, which sorts the rows by group and then by time. A channel is a column as
numbers that can be averaged: a numeric column's values, or the indicator of one level of a nominal column.
"""
