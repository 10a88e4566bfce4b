"""Find a connector by its name. A connector's module is imported only when the connector is used."""

from __future__ import annotations

import pkgutil
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word

if TYPE_CHECKING:
    from quarterhour.connectors.contract import Connector
    from quarterhour.schemas.program.sources import Source

ENTRY_POINT_GROUP = "quarterhour.connectors"

# Each connector's module under `formats/`, and its class. Detection tries the connectors in this order.
_MANUFACTURERS = {
    "ecobee": "thermostats.ecobee:Ecobee",
    "nest": "thermostats.nest:Nest",
    "nest_events": "thermostats.nest_events:NestEvents",
    "epa_thermostat": "thermostats.epa_thermostat:EpaThermostat",
    "lg_thinq": "room_acs.lg_thinq:LgThinq",
    "ge_smarthq": "room_acs.ge_smarthq:GeSmartHq",
    "home_assistant": "hubs.home_assistant:HomeAssistant",
    "frigidaire": "room_acs.frigidaire:Frigidaire",
    "smartthings": "hubs.smartthings:SmartThingsEnergy",
    "smartthings_states": "hubs.smartthings:SmartThingsStates",
    "rheem_econet": "water_heaters.rheem_econet:RheemEconet",
    "nem12": "meters.nem12:Nem12",
    "meter_download": "meters.download.connector:MeterDownload",
    "cta2045": "water_heaters.cta2045:Cta2045",
    "green_button": "meters.green_button:GreenButton",
}
# The connectors that read the generic column names, or the headers that a source's `columns` maps onto them.
GENERIC = {
    "runtime": "generic:RuntimeConnector",
    "energy": "generic:EnergyConnector",
    "state_change": "generic:StateChangeConnector",
}
BUILT_IN = {name: f"quarterhour.connectors.formats.{target}" for name, target in (_MANUFACTURERS | GENERIC).items()}


def connector_names() -> list[str]:
    """Every connector's name, in the order for detection: other packages', the manufacturers', and the generic."""
    return [*plugins(), *BUILT_IN]


def connector_class(name: str) -> type[Connector]:
    """Import the connector of this name. Raises `QuarterhourError` if it is unknown, or cannot be imported."""
    target = BUILT_IN.get(name) or (plugins()[name].value if name in plugins() else None)
    if target is None:
        raise QuarterhourError(f"unknown connector {name!r}", suggest_known_word(name, connector_names()))
    try:
        found: type[Connector] = pkgutil.resolve_name(target)
    except (ImportError, AttributeError) as error:
        cause = f"connector {name!r} cannot be loaded ({error})"
        raise QuarterhourError(cause, "Repair or uninstall the package that provides it.") from None
    return found


def connector_for(source: Source) -> Connector:
    """A new instance of the source's connector, with the source's settings."""
    return connector_class(source.connector)(source)


@cache
def plugins() -> dict[str, EntryPoint]:
    """The entry points of other packages' connectors, by name. A package cannot replace a built-in connector."""
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name not in BUILT_IN}
