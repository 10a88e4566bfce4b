"""Turn text columns into numbers, words and labels. Each distinct cell is looked at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, dictionary_array, distinct_values, to_numpy
from quarterhour.schemas.vocabulary import fold_name

MANGLED_ID = r"^\d([.,]\d+)?[Ee]\+\d+$"
MANGLED_FIX = "Export the file again without Excel, or format the column as text before saving"

_BLANKS = pa.array(["", "n/a", "#n/a", "na", "null", "none", "nan", "nat", "-", "--", "\u2013", "\u2014", "\\n"])
_NOTHING, _EMPTY = pa.scalar(None, pa.string()), pa.scalar("")
_TO_FLOAT = pc.CastOptions(pa.float64())
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Parsed:
    """The values of a column's distinct cells, which of those could not be read, and each row's cell."""

    distinct_values: Array
    distinct_bad: Array
    index: Array

    @property
    def values(self) -> Array:
        return self.distinct_values.take(self.index)

    @property
    def bad(self) -> Array | None:
        return self.distinct_bad.take(self.index) if self.distinct_bad.any() else None


def clean(text: pa.Array) -> pa.Array:
    """Cells without padding or stray quotes. The ways of writing "no value" become null."""
    trimmed = pc.utf8_trim(text, ' \t\0"\u00a0\u200b\u202f')
    return pc.if_else(pc.is_in(pc.ascii_lower(trimmed), value_set=_BLANKS), _NOTHING, trimmed)


def parse_text(column: pa.Array) -> pa.DictionaryArray:
    cells, index = distinct_values(column)
    cells = clean(cells)
    if pc.any(pc.starts_with(cells, '="')).as_py():  # ="007" is how exports keep Excel from dropping zeros
        cells = pc.replace_substring_regex(cells, '^="', "")
    return dictionary_array(cells, index)


def map_text(column: pa.Array, change: Callable[[str], str | None]) -> pa.DictionaryArray:
    """`change` applied to each distinct cell. It is given "" for a blank."""
    cells, index = distinct_values(column)
    return dictionary_array([change(cell or "") for cell in clean(cells).to_pylist()], index)


def matches(column: pa.Array, pattern: str) -> Array:
    cells, index = distinct_values(column)
    hits = pc.match_substring_regex(clean(cells).fill_null(""), pattern, ignore_case=True)
    return to_numpy(hits).take(index)


def parse_numbers(column: pa.Array, decimal_comma: bool = False, unit: str = "") -> Parsed:
    """Floats, with NaN for a blank. `unit` is a pattern that may follow the number."""
    cells, index = distinct_values(column)
    if not decimal_comma and len(cells) and (numbers := _plain_numbers(cells)) is not None:
        infinite = np.isinf(numbers)
        return Parsed(np.where(infinite, np.nan, numbers), infinite, index)
    cells = clean(cells)
    text = pc.replace_substring(cells, "\u2212", "-")
    if unit:
        text = pc.replace_substring_regex(text, rf"(?i)\s*{unit}$", "")
    mark, point = (r"\.", ",") if decimal_comma else (",", r"\.")
    for separator, decimal in ((r"[' \x{a0}\x{202f}]", "[.,]"), (mark, point)):
        grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+({decimal}\d+)?$")
        text = pc.if_else(grouped, pc.replace_substring_regex(text, separator, ""), text)
    text = pc.replace_substring(text, ",", ".")
    numbers = to_numpy(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, _NOTHING).cast(pa.float64()))
    bad = to_numpy(cells.is_valid()) & ~np.isfinite(numbers)
    return Parsed(np.where(bad, np.nan, numbers), bad, index)


def _plain_numbers(cells: pa.Array) -> Array | None:
    with suppress(pa.ArrowInvalid):
        return to_numpy(pc.cast(cells, options=_TO_FLOAT))
    with suppress(pa.ArrowInvalid):
        return to_numpy(pc.cast(pc.if_else(pc.equal(cells, _EMPTY), _NOTHING, cells), options=_TO_FLOAT))
    return None


@lru_cache(maxsize=16)  # file after file has the same few
def _cleaned(words: tuple[str | None, ...]) -> list[str | None]:
    return list(clean(pa.array(words, pa.string())).to_pylist())


def parse_words(column: pa.Array, codes: Mapping[str, int], renames: Mapping[str, str | bool]) -> Parsed:
    """The code of each word, with NaN for a blank. `renames` turns a source's own words into known ones."""
    cells, index = distinct_values(column)
    ours = {fold_name(theirs): fold_name(str(word)) for theirs, word in renames.items()}
    exact = {theirs: fold_name(str(word)) for theirs, word in renames.items()}
    values, bad = np.full(len(cells), np.nan, np.float32), np.zeros(len(cells), bool)
    words = tuple(cells.to_pylist())
    for position, (cell, cleaned) in enumerate(zip(words, _cleaned(words), strict=True)):
        word = exact.get((cell or "").strip())
        if word is None and cleaned is not None:
            # Folding drops a sign, and -1 is not 1.
            key = cleaned if cleaned.startswith("-") else fold_name(cleaned.removesuffix(".0"))
            word = ours.get(key, key)
        if word is not None:
            values[position], bad[position] = codes.get(word, np.nan), word not in codes
    return Parsed(values, bad, index)
