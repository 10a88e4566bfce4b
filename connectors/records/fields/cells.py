"""Turn columns of text into numbers, words and labels. For speed, each distinct cell is parsed only once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, ArrowArray, DictionaryArray, dictionary_array, distinct_values, to_numpy
from quarterhour.schemas.vocabulary import fold_name

MANGLED_ID = r"^\d([.,]\d+)?[Ee]\+\d+$"  # a long numeric id that Excel has rounded, such as 3.1E+11
MANGLED_FIX = "Export the file again without Excel, or format the column as text before saving"

_PADDING = ' \t\0"\u00a0\u200b\u202f'
_BLANKS = pa.array(["", "n/a", "#n/a", "na", "null", "none", "nan", "nat", "-", "--", "\u2013", "\u2014", "\\n"])
_NULL, _EMPTY = pa.scalar(None, pa.string()), pa.scalar("")
_TO_FLOAT = pc.CastOptions(pa.float64())
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_UNICODE_MINUS = "\u2212"
_APOSTROPHE_OR_SPACE = r"[' \x{a0}\x{202f}]"


@dataclass(frozen=True)
class ParsedColumn:
    """A column's values, held once for each distinct cell. A blank or unreadable cell is NaN."""

    distinct_values: Array
    distinct_bad: Array  # True for each distinct cell that is not blank, and could not be read
    index: Array  # each row's position among the distinct cells

    @property
    def values(self) -> Array:
        """The value of each row."""
        return self.distinct_values.take(self.index)

    @property
    def bad(self) -> Array | None:
        """True for each row whose cell could not be read. It is None if there is no such row."""
        return self.distinct_bad.take(self.index) if self.distinct_bad.any() else None


def clean_cells(cells: ArrowArray) -> ArrowArray:
    """Remove padding and stray quotes from each cell. A way of writing "no value", such as N/A, becomes null."""
    trimmed = pc.utf8_trim(cells, _PADDING)
    cleaned: ArrowArray = pc.if_else(pc.is_in(pc.ascii_lower(trimmed), value_set=_BLANKS), _NULL, trimmed)
    return cleaned


def parse_text(column: ArrowArray) -> DictionaryArray:
    """A column of ids or labels, cleaned, with null for a blank."""
    cells, index = distinct_values(column)
    cells = clean_cells(cells)
    if pc.any(pc.starts_with(cells, '="')).as_py():  # ="007" is how exports keep Excel from dropping zeros
        cells = pc.replace_substring_regex(cells, '^="', "")
    return dictionary_array(cells, index)


def map_text(column: ArrowArray, change: Callable[[str], str | None]) -> DictionaryArray:
    """Apply `change` to each distinct cell, once it has been cleaned. It is given "" for a blank."""
    cells, index = distinct_values(column)
    return dictionary_array([change(cell or "") for cell in clean_cells(cells).to_pylist()], index)


def matches(column: ArrowArray, pattern: str) -> Array:
    """True for each row whose cleaned cell has a match for the regular expression, in any case. A blank is ""."""
    cells, index = distinct_values(column)
    is_match = pc.match_substring_regex(pc.fill_null(clean_cells(cells), ""), pattern, ignore_case=True)
    return to_numpy(is_match).take(index)


def blank_rows(column: ArrowArray) -> Array:
    """True for each row whose cell is empty, or says that it has no value."""
    return matches(column, "^$")


def parse_numbers(column: ArrowArray, decimal_comma: bool = False, unit: str = "") -> ParsedColumn:
    """Read a column as floats. `unit` is a regular expression for text that may follow the number, such as "kwh".

    With `decimal_comma`, 1.234 is over a thousand and 1,234 is a little over one. Without it, the reverse holds.
    """
    cells, index = distinct_values(column)
    if not decimal_comma and len(cells) and (numbers := _cast_plain_numbers(cells)) is not None:
        is_infinite = np.isinf(numbers)
        return ParsedColumn(np.where(is_infinite, np.nan, numbers), is_infinite, index)
    cells = clean_cells(cells)
    text = pc.replace_substring(cells, _UNICODE_MINUS, "-")
    if unit:
        text = pc.replace_substring_regex(text, rf"(?i)\s*{unit}$", "")
    thousands_mark, decimal_mark = (r"\.", ",") if decimal_comma else (",", r"\.")
    for separator, decimal in ((_APOSTROPHE_OR_SPACE, "[.,]"), (thousands_mark, decimal_mark)):
        has_thousands = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+({decimal}\d+)?$")
        text = pc.if_else(has_thousands, pc.replace_substring_regex(text, separator, ""), text)
    text = pc.replace_substring(text, ",", ".")
    numbers = to_numpy(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, _NULL).cast(pa.float64()))
    is_bad = to_numpy(cells.is_valid()) & ~np.isfinite(numbers)
    return ParsedColumn(np.where(is_bad, np.nan, numbers), is_bad, index)


def _cast_plain_numbers(cells: ArrowArray) -> Array | None:
    """The quick way, for cells that are all plain numbers or empty. Returns None for any other cells."""
    with suppress(pa.ArrowInvalid):
        return to_numpy(pc.cast(cells, options=_TO_FLOAT))
    with suppress(pa.ArrowInvalid):
        return to_numpy(pc.cast(pc.if_else(pc.equal(cells, _EMPTY), _NULL, cells), options=_TO_FLOAT))
    return None


def parse_words(column: ArrowArray, codes: Mapping[str, int], renames: Mapping[str, str | bool]) -> ParsedColumn:
    """Read a column of words as their `codes`, whose keys are spelled as `fold_name` spells them.

    `renames` turns a source's own words into known words. It is tried on a cell as written, and then folded.
    """
    cells, index = distinct_values(column)
    exact_renames = {theirs: fold_name(str(ours)) for theirs, ours in renames.items()}
    folded_renames = {fold_name(theirs): ours for theirs, ours in exact_renames.items()}
    values, is_bad = np.full(len(cells), np.nan, np.float32), np.zeros(len(cells), bool)
    written = tuple(cells.to_pylist())
    for position, (cell, cleaned) in enumerate(zip(written, _clean_words(written), strict=True)):
        word = exact_renames.get((cell or "").strip())
        if word is None and cleaned is not None:
            # Folding drops a sign, and -1 is not 1.
            folded = cleaned if cleaned.startswith("-") else fold_name(cleaned.removesuffix(".0"))
            word = folded_renames.get(folded, folded)
        if word is not None:
            values[position], is_bad[position] = codes.get(word, np.nan), word not in codes
    return ParsedColumn(values, is_bad, index)


@lru_cache(maxsize=16)  # one file after another has the same few words
def _clean_words(words: tuple[str | None, ...]) -> list[str | None]:
    return clean_cells(pa.array(words, pa.string())).to_pylist()
