"""Arrow's types that pyarrow can store but hardly compute with: views of strings, and unsigned dictionary indices.

Polars writes both. A column is turned into a plainer type to work on, and back into the file's type to be written.
"""

import pyarrow as pa

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Return a type for the same values that pyarrow's functions and pandas accept."""
    if pa.types.is_dictionary(kind):
        index = pa.int64() if pa.types.is_unsigned_integer(kind.index_type) else kind.index_type
        return pa.dictionary(index, plain_type(kind.value_type), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct(map(_plain_field, kind))
    if pa.types.is_list(kind):
        return pa.list_(_plain_field(kind.value_field))
    if pa.types.is_large_list(kind):
        return pa.large_list(_plain_field(kind.value_field))
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(_plain_field(kind.value_field), kind.list_size)
    return next((plain for view, plain in _VIEWS.items() if kind == view), kind)


def _plain_field(field: pa.Field) -> pa.Field:
    return field.with_type(plain_type(field.type))


def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return converted(column, plain_type(column.type))


def plain_table(table: pa.Table) -> pa.Table:
    for place, field in enumerate(table.schema):
        if (kind := plain_type(field.type)) != field.type:
            table = table.set_column(place, field.with_type(kind), plain(table.column(place)))
    return table


def decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column in a plain type, with a dictionary's values in place of its indices."""
    column = plain(column)
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def size_of(table: pa.Table | pa.RecordBatch) -> int:
    """Return the bytes that a table takes in memory."""
    try:
        return table.nbytes
    except pa.ArrowTypeError:  # older pyarrow measures no views
        return table.get_total_buffer_size()


def converted(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Cast a column to or from its plain type."""
    return column if column.type == kind else pa.chunked_array([_cast(chunk, kind) for chunk in column.chunks], kind)


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if cells.type == kind:
        return cells
    if pa.types.is_struct(kind):
        members = [_cast(cells.field(place), field.type) for place, field in enumerate(kind)]
        return pa.StructArray.from_arrays(members, fields=list(kind), mask=cells.is_null())
    if pa.types.is_nested(kind):  # a list
        items = _cast(cells.values, kind.value_type)
        buffers = cells.buffers()[: kind.num_buffers]
        return pa.Array.from_buffers(kind, len(cells), buffers, offset=cells.offset, children=[items])
    if pa.types.is_dictionary(kind):
        indices = cells.indices.cast(kind.index_type)
        return pa.DictionaryArray.from_arrays(indices, _cast(cells.dictionary, kind.value_type), ordered=kind.ordered)
    try:
        return cells.cast(kind)
    except pa.ArrowNotImplementedError:  # older pyarrow casts no views
        return pa.array(cells.to_pylist(), kind)
