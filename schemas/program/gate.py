"""The settings of the checks."""

from __future__ import annotations

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from quarterhour.schemas.program.fields import Dated, Name, Positive, Section, Share, Text
from quarterhour.schemas.vocabulary import DeviceType, Severity, manufacturer_key


class Waiver(Dated):
    """Accepts what one check finds, so that it holds no data back. A key that is left out matches everything."""

    check: str
    manufacturer: Text | None = None
    source: str | None = None
    reason: Text

    def covers(self, check: str, manufacturer: str | None, source: str | None, day: date) -> bool:
        if self.manufacturer and manufacturer_key(self.manufacturer) != manufacturer_key(manufacturer or ""):
            return False
        return check == self.check and self.source in (None, source) and self.applies_on(day)


_DEFAULT_MAX_KW = {"thermostat": 150.0, "hpwh": 15.0, "window_ac": 10.0, "mini_split": 25.0, "meter": 50_000.0}


class Thresholds(Section):
    """The limits at which the checks fail. `docs/checks.md` describes each."""

    max_kw: dict[DeviceType, Positive] = {}
    zero_runtime_devices: Annotated[int, Field(ge=1)] = 5
    zero_runtime_outdoor_f: float = 85
    zero_runtime_peer_share: Share = 0.5
    beyond_setpoint_f: Positive = 2
    rejected_share: Share = 0.01
    partial_day_hours: Annotated[float, Field(gt=0, le=23)] = 20
    offline_share: Share = 0.2
    stuck_hours: Annotated[float, Field(ge=1, le=24)] = 20
    fleet_devices: Annotated[int, Field(ge=2)] = 10
    clock_shift_hours: Annotated[float, Field(ge=1.5, le=12)] = 2.4
    scale_change_ratio: Annotated[float, Field(gt=1, allow_inf_nan=False)] = 1.6
    copied_devices: Annotated[int, Field(ge=2)] = 10
    zero_runtime_share: Share = 0.1
    zero_runtime_hours: Annotated[float, Field(ge=0.5, le=24)] = 2
    shed_warming_f: Positive = 0.75
    data_gap_hours: Annotated[float, Field(ge=0.25, le=24)] = 2
    dropout_share: Share = 0.45
    dead_device_days: Annotated[int, Field(ge=1)] = 7
    above_nameplate_ratio: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 2.5
    frozen_hours: Annotated[float, Field(ge=2, le=24)] = 3

    def kw_limit(self, device_type: DeviceType) -> float:
        """The largest kW that is possible for a device of this type."""
        return self.max_kw.get(device_type, _DEFAULT_MAX_KW["meter" if device_type.is_metered else device_type])


class Suite(Section):
    """A user's own Great Expectations suite, saved as JSON."""

    name: Name
    file: Path
    table: Literal["device_days", "manufacturer_days"] = "device_days"
    severity: Severity = Severity.WARNING
    action: str = "Review these devices against the program's own rule."
