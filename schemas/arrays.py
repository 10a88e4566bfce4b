"""Small array idioms, mostly for rows that are sorted into consecutive groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Frame: TypeAlias = Any  # a pandas DataFrame


# A device and a time fit one integer: 2**42 milliseconds reach the year 2109.
TIME_BITS = 42


def device_time(device: Array, time: Array) -> Array:
    key: Array = (device.astype(np.int64, copy=False) << TIME_BITS) + time
    return key


def begins_group(*keys: Array) -> Array:
    """True for the first row, and wherever a key differs from the row before."""
    begins = np.zeros(len(keys[0]), bool)
    begins[:1] = True
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return begins


def group_numbers(begins: Array) -> Array:
    numbers: Array = np.cumsum(begins) - 1
    return numbers


def last_marked(marked: Array) -> Array:
    """For each row, the index of the latest marked row at or before it; 0 if there is none."""
    return np.maximum.accumulate(np.arange(len(marked)) * marked)


def fill_forward(values: Array, begins: Array) -> Array:
    """Replace each NaN with the latest value in its group."""
    known = ~np.isnan(values)
    return values if known.all() else values[last_marked(known | begins)]


def repeat_rows(counts: Array) -> tuple[Array, Array]:
    """Row i, `counts[i]` times over: the row of each copy, and which copy it is."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def runs_of(is_marked: Array) -> list[tuple[int, int]]:
    """The start and end of each stretch of marked positions."""
    edges = np.flatnonzero(np.diff(is_marked.astype(np.int8), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def single(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as one array, without a copy if it is one already."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def to_numpy(column: pa.Array | pa.ChunkedArray) -> Array:
    values: Array = single(column).to_numpy(zero_copy_only=False)
    return values


def distinct(column: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, Array]:
    """A column's distinct values, and each row's index among them. Null is one of the values."""
    encoded = single(column)
    if not pa.types.is_dictionary(encoded.type):
        encoded = pc.dictionary_encode(encoded, null_encoding="encode")
    values, indices = encoded.dictionary, encoded.indices
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(values))
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    return values, to_numpy(indices)


def labelled(values: pa.Array | Sequence[str | None], index: Array) -> pa.DictionaryArray:
    """`values[index]` as a dictionary array, without copying any text."""
    text = single(values) if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, pa.string())
    encoded = pc.dictionary_encode(text)
    if len(encoded.dictionary) == len(text):
        indices = pa.array(index.astype(np.int32, copy=False))
    elif len(encoded.dictionary) == 1 and not text.null_count:
        indices = pa.array(np.zeros(len(index), np.int32))
    else:
        indices = encoded.indices.take(pa.array(index))
    return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, safe=False)


def positions(values: pa.Array | pa.ChunkedArray, among: pa.Array | pa.ChunkedArray) -> Array:
    """Where each value stands in `among`; -1 if it does not."""
    return to_numpy(pc.index_in(values, value_set=single(among)).fill_null(-1))


def is_among(column: pa.ChunkedArray, wanted: pa.Array) -> Array:
    values, index = distinct(column)
    return (positions(values, wanted) >= 0).take(index)


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    """Tables end to end, in one chunk. A column that some of them lack is null there."""
    if len(tables) == 1:
        return tables[0].combine_chunks()
    return pa.concat_tables(tables, promote_options="default").unify_dictionaries().combine_chunks()


def replace_column(table: pa.Table, name: str, values: Array | pa.Array) -> pa.Table:
    column = pa.array(values) if isinstance(values, np.ndarray) else values
    if name not in table.column_names:
        return table.append_column(name, column)
    return table.set_column(table.column_names.index(name), name, column)


def combinations(table: pa.Table, names: Sequence[str]) -> tuple[pa.Table, Array]:
    """The distinct combinations of some columns, and each row's index among them."""
    columns = [distinct(table[name]) for name in names]
    code, size = np.zeros(table.num_rows, np.int64), 1
    for values, index in columns:
        if len(values) > 1:
            code, size = code * len(values) + index, size * len(values)
        if size > 1 << 20:
            present, code = np.unique(code, return_inverse=True)
            size = len(present)
    example = np.full(size, -1)
    example[code] = np.arange(len(code))
    is_present = example >= 0
    keys = {name: values.take(index[example[is_present]]) for name, (values, index) in zip(names, columns, strict=True)}
    return pa.table(keys), code if is_present.all() else (np.cumsum(is_present) - 1).take(code)


def text_or_none(value: object) -> str | None:
    """A cell of a pandas text column, where a missing value is NaN."""
    return value if isinstance(value, str) else None
