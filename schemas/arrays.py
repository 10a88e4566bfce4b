"""Small operations on NumPy and Arrow arrays, mostly for rows that are sorted into consecutive groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# These leave only the type of the elements open. Arrow's classes take no type arguments at run time, hence the quotes.
Array: TypeAlias = NDArray[Any]
ArrowArray: TypeAlias = "pa.Array[Any]"
DictionaryArray: TypeAlias = "pa.DictionaryArray[Any, Any]"
ArrowColumn: TypeAlias = "pa.Array[Any] | pa.ChunkedArray[Any]"

TIME_BITS = 42  # 2**42 milliseconds from 1970 reach the year 2109
MOST_POSSIBLE_COMBINATIONS = 1 << 20  # `distinct_rows` keeps a lookup table of at most this size between columns


def device_time_key(device: Array, time: Array) -> Array:
    """Pack each row's device number and time in milliseconds into one integer, which sorts by device and then time."""
    key: Array = (device.astype(np.int64, copy=False) << TIME_BITS) + time
    return key


def begins_group(*keys: Array) -> Array:
    """True for the first row, and for each row in which a key differs from the row before."""
    begins = np.zeros(len(keys[0]), bool)
    begins[:1] = True
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return begins


def group_numbers(begins: Array) -> Array:
    """The number of each row's group, counted from 0. `begins` is the result of `begins_group`."""
    numbers: Array = np.cumsum(begins) - 1
    return numbers


def last_marked(marked: Array) -> Array:
    """For each row, the index of the latest marked row at or before it, or 0 if there is none."""
    return np.maximum.accumulate(np.arange(len(marked)) * marked)


def fill_forward(values: Array, begins: Array) -> Array:
    """Replace each NaN with the latest earlier value in its group. `begins` is the result of `begins_group`."""
    known = ~np.isnan(values)
    return values if known.all() else values[last_marked(known | begins)]


def repeat_rows(counts: Array) -> tuple[Array, Array]:
    """Repeat row i `counts[i]` times. Returns the row that each copy comes from, and the copy's number in that row.

    For example, the counts [2, 0, 1] give the rows [0, 0, 2] and the copy numbers [0, 1, 0].
    """
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def marked_runs(is_marked: Array) -> list[tuple[int, int]]:
    """The start and the exclusive end of each run of consecutive marked positions."""
    edges = np.flatnonzero(np.diff(is_marked.astype(np.int8), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def arrow_schema(types: Mapping[str, pa.DataType]) -> pa.Schema:
    """A schema from the type of each column. Unlike `pa.schema`, it lets a type checker accept mixed types."""
    return pa.schema(types)


def as_one_array(column: ArrowColumn) -> ArrowArray:
    """A column as one array. It is copied only if it has several chunks."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return cast("ArrowArray", column.chunk(0) if column.num_chunks == 1 else column.combine_chunks())


def as_dictionary_array(column: ArrowColumn) -> DictionaryArray:
    """A column that is already dictionary-encoded as one array, which has `dictionary` and `indices`."""
    return cast("DictionaryArray", as_one_array(column))


def to_numpy(column: ArrowColumn) -> Array:
    """A column as a NumPy array. The array may share Arrow's memory, and is then read-only."""
    values: Array = as_one_array(column).to_numpy(zero_copy_only=False)
    return values


def to_list(column: ArrowColumn) -> list[Any]:
    """The Python values of a column that has no nulls. Arrow's own `to_pylist` is typed as possibly giving None."""
    return column.to_pylist()


def distinct_values(column: ArrowColumn) -> tuple[ArrowArray, Array]:
    """A column's distinct values, and each row's index among them. Null counts as one of the values."""
    array = as_one_array(column)
    is_encoded = pa.types.is_dictionary(array.type)
    encoded = as_dictionary_array(array if is_encoded else pc.dictionary_encode(array, null_encoding="encode"))
    values, indices = encoded.dictionary, encoded.indices
    if indices.null_count:
        indices = pc.fill_null(indices.cast(pa.int32()), len(values))
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    return values, to_numpy(indices)


def dictionary_array(values: ArrowColumn | Sequence[str | None], index: Array) -> DictionaryArray:
    """`values[index]` as a dictionary array, without copying any text."""
    text = as_one_array(values) if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, pa.string())
    encoded = pc.dictionary_encode(text)
    if len(encoded.dictionary) == len(text):
        indices = pa.array(index.astype(np.int32, copy=False))
    elif len(encoded.dictionary) == 1 and not text.null_count:
        indices = pa.array(np.zeros(len(index), np.int32))
    else:
        indices = encoded.indices.take(pa.array(index))
    return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, safe=False)


def positions_in(values: ArrowColumn, among: ArrowColumn) -> Array:
    """The position of each value in `among`, or -1 for a value that is not there."""
    return to_numpy(pc.index_in(values, value_set=as_one_array(among)).fill_null(-1))


def is_among(column: ArrowColumn, wanted: ArrowColumn) -> Array:
    """True for each row whose value is in `wanted`. Each distinct value is looked up only once."""
    values, index = distinct_values(column)
    return (positions_in(values, wanted) >= 0).take(index)


def concat_tables(tables: Sequence[pa.Table]) -> pa.Table:
    """Join tables end to end, in one chunk. A column that a table lacks is null in that table's rows."""
    if len(tables) == 1:
        return tables[0].combine_chunks()
    return pa.concat_tables(tables, promote_options="default").unify_dictionaries().combine_chunks()


def replace_column(table: pa.Table, name: str, values: Array | ArrowColumn) -> pa.Table:
    """The table with new values in the column `name`. The column is added at the end if the table lacks it."""
    column = pa.array(values) if isinstance(values, np.ndarray) else values
    if name not in table.column_names:
        return table.append_column(name, column)
    return table.set_column(table.column_names.index(name), name, column)


def distinct_rows(table: pa.Table, names: Sequence[str]) -> tuple[pa.Table, Array]:
    """The distinct combinations of values in the columns `names`, and each row's index among them."""
    columns = [distinct_values(table[name]) for name in names]
    code, possible_codes = np.zeros(table.num_rows, np.int64), 1
    for values, index in columns:
        if len(values) > 1:
            code, possible_codes = code * len(values) + index, possible_codes * len(values)
        if possible_codes > MOST_POSSIBLE_COMBINATIONS:
            present_codes, code = np.unique(code, return_inverse=True)
            possible_codes = len(present_codes)
    row_of_code = np.full(possible_codes, -1)
    row_of_code[code] = np.arange(len(code))
    is_present = row_of_code >= 0
    rows = row_of_code[is_present]
    keys = {name: values.take(index[rows]) for name, (values, index) in zip(names, columns, strict=True)}
    return pa.table(keys), code if is_present.all() else (np.cumsum(is_present) - 1).take(code)


def text_or_none(value: object) -> str | None:
    """The text in a cell of a pandas text column, or None where pandas has NaN for a missing value."""
    return value if isinstance(value, str) else None
