"""Import optional libraries, which only those who ask for an extra have installed."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from quarterhour.schemas.errors import QuarterhourError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or raise an error that names the extra of Quarterhour that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise QuarterhourError(f"{module} is not installed", f"Install Quarterhour with its {extra!r} extra.") from None
