"""Look a model number up in the catalogue, whatever its case and punctuation."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Sequence

from quarterhour.schemas.enrollment import CatalogueModel
from quarterhour.schemas.vocabulary import fold_name

WILDCARDS = "*#"  # the ENERGY STAR lists use both, as in "WA-12**#"


class Catalogue:
    """The program's models. A model's number may be a pattern with `WILDCARDS`."""

    def __init__(self, models: Sequence[CatalogueModel]) -> None:
        # This begins with the numbers that have no wildcard, and also caches the result of each search.
        self._by_number: dict[str, CatalogueModel | None] = {}
        self._patterns: list[tuple[str, CatalogueModel]] = []
        for model in models:
            pattern = "".join(letter for letter in model.number.casefold() if letter.isalnum() or letter in WILDCARDS)
            fixed_characters = fold_name(pattern)
            if pattern == fixed_characters:
                self._by_number.setdefault(pattern, model)
            elif fixed_characters:
                self._patterns.append((pattern, model))
        self._patterns.sort(key=lambda entry: -len(fold_name(entry[0])))

    def find(self, number: str) -> CatalogueModel | None:
        """The model with exactly this number, or else the matching pattern that has the most fixed characters.

        Each wildcard first stands for one character. If no pattern matches so, it stands for any run of characters.
        """
        folded = fold_name(number)
        if folded not in self._by_number:
            same_length = (model for pattern, model in self._patterns if _matches(folded, re.sub("[*#]", "?", pattern)))
            any_length = (model for pattern, model in self._patterns if _matches(folded, pattern.replace("#", "*")))
            self._by_number[folded] = next(same_length, None) or next(any_length, None)
        return self._by_number[folded]


def _matches(number: str, pattern: str) -> bool:
    """True if the number fits a shell pattern. Comparing the first character spares compiling most patterns."""
    can_match = pattern[0] in "?*" or number[:1] == pattern[0]
    return can_match and fnmatch.fnmatchcase(number, pattern)
