"""Look a model number up in the catalogue, whatever its case and punctuation."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Sequence

from quarterhour.schemas.enrollment import CatalogueModel
from quarterhour.schemas.vocabulary import fold_name


class Catalogue:
    def __init__(self, models: Sequence[CatalogueModel]) -> None:
        self._found: dict[str, CatalogueModel | None] = {}
        self._patterns = []
        for model in models:
            pattern = "".join(c for c in model.number.casefold() if c.isalnum() or c in "*#")
            if pattern == fold_name(pattern):
                self._found.setdefault(pattern, model)
            elif fold_name(pattern):
                self._patterns.append((pattern, model))
        self._patterns.sort(key=lambda entry: -len(fold_name(entry[0])))

    def find(self, number: str) -> CatalogueModel | None:
        """An exact match, or else the most specific pattern: first with one character a wildcard, then with any run."""
        key = fold_name(number)
        if key not in self._found:
            exact_length = (m for pattern, m in self._patterns if _fits(key, re.sub("[*#]", "?", pattern)))
            any_length = (m for pattern, m in self._patterns if _fits(key, pattern.replace("#", "*")))
            self._found[key] = next(exact_length, None) or next(any_length, None)
        return self._found[key]


def _fits(key: str, pattern: str) -> bool:
    return (pattern[0] in "?*" or key[:1] == pattern[0]) and fnmatch.fnmatchcase(key, pattern)
