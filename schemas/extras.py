"""Libraries that are installed only by those who need them."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from quarterhour.schemas.errors import QuarterhourError


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise QuarterhourError(f"{module} is not installed", f"Install Quarterhour with its {extra!r} extra.") from None
