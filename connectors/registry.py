"""Connectors by name. Each is imported only when it is used."""

from __future__ import annotations

import pkgutil
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program import nearest

if TYPE_CHECKING:
    from quarterhour.connectors.base import Connector
    from quarterhour.schemas.program import Source

ENTRY_POINT_GROUP = "quarterhour.connectors"

# Detection tries them in this order.
_MANUFACTURERS = {
    "ecobee": "ecobee:Ecobee",
    "nest": "nest:Nest",
    "nest_events": "nest_events:NestEvents",
    "epa_thermostat": "epa_thermostat:EpaThermostat",
    "lg_thinq": "lg_thinq:LgThinq",
    "ge_smarthq": "ge_smarthq:GeSmartHq",
    "home_assistant": "home_assistant:HomeAssistant",
    "cta2045": "cta2045:Cta2045",
    "green_button": "green_button:GreenButton",
}
GENERIC = {"runtime": "RuntimeConnector", "energy": "EnergyConnector", "state_change": "StateChangeConnector"}
BUILT_IN = {
    **{name: f"quarterhour.connectors.oem.{target}" for name, target in _MANUFACTURERS.items()},
    **{name: f"quarterhour.connectors.generic:{target}" for name, target in GENERIC.items()},
}


def connector_names() -> list[str]:
    """Other packages' connectors first, then the manufacturers', then the generic ones."""
    return [*_plugins(), *BUILT_IN]


def connector_class(name: str) -> type[Connector]:
    target = BUILT_IN.get(name) or _plugins().get(name)
    if target is None:
        raise QuarterhourError(f"unknown connector {name!r}", nearest(name, connector_names()))
    try:
        found: type[Connector] = pkgutil.resolve_name(target)
    except (ImportError, AttributeError) as error:
        cause = f"connector {name!r} cannot be loaded ({error})"
        raise QuarterhourError(cause, "Repair or uninstall the package that provides it.") from None
    return found


def connector_for(source: Source) -> Connector:
    return connector_class(source.connector)(source)


@cache
def _plugins() -> dict[str, str]:
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name not in BUILT_IN}
