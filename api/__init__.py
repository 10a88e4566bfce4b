"""Demand-response device telemetry in, checked 15-minute kW out. `docs/python.md` has examples.

These names, `quarterhour.pipelines.api` and `quarterhour.connectors.api` are the public Python API. Each name is
loaded when it is first used, so that importing this package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quarterhour.files import Vetting, check, convert
    from quarterhour.pipelines.backfill.run import Summary
    from quarterhour.program import OpenProgram, open_program
    from quarterhour.schemas.errors import QuarterhourError, QuarterhourWarning
    from quarterhour.schemas.findings import Finding

__all__ = [
    "Finding",
    "OpenProgram",
    "QuarterhourError",
    "QuarterhourWarning",
    "Summary",
    "Vetting",
    "check",
    "convert",
    "open_program",
]
_MODULE_OF_NAME = {
    **dict.fromkeys(["Vetting", "check", "convert"], "files"),
    **dict.fromkeys(["OpenProgram", "open_program"], "program"),
    **dict.fromkeys(["QuarterhourError", "QuarterhourWarning"], "schemas.errors"),
    "Finding": "schemas.findings",
    "Summary": "pipelines.backfill.run",
}

if not TYPE_CHECKING:  # so that a type checker still catches a mistyped name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF_NAME:
            raise AttributeError(f"module 'quarterhour' has no attribute {name!r}")
        return getattr(import_module(f"quarterhour.{_MODULE_OF_NAME[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
