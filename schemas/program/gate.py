"""The settings of the checks."""

from __future__ import annotations

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from quarterhour.schemas.program.fields import Dated, Name, Positive, Section, Share, Text
from quarterhour.schemas.vocabulary import DeviceType, Severity, manufacturer_key


class Waiver(Dated):
    check: str
    manufacturer: Text | None = None
    source: str | None = None
    reason: Text

    def covers(self, check: str, manufacturer: str | None, source: str | None, day: date) -> bool:
        maker = not self.manufacturer or manufacturer_key(self.manufacturer) == manufacturer_key(manufacturer or "")
        return check == self.check and maker and self.source in (None, source) and self.applies_on(day)


_MAX_KW = {"thermostat": 150.0, "hpwh": 15.0, "window_ac": 10.0, "mini_split": 25.0, "meter": 50_000.0}


class Thresholds(Section):
    max_kw: dict[DeviceType, Positive] = {}
    zero_runtime_devices: Annotated[int, Field(ge=1)] = 5
    zero_runtime_outdoor_f: float = 85
    zero_runtime_peer_share: Share = 0.5
    beyond_setpoint_f: Positive = 2
    rejected_share: Share = 0.01
    partial_day_hours: Annotated[float, Field(gt=0, le=23)] = 20
    offline_share: Share = 0.2
    stuck_hours: Annotated[float, Field(ge=1, le=24)] = 20

    def kw_limit(self, device_type: DeviceType) -> float:
        return self.max_kw.get(device_type, _MAX_KW[device_type])


class Suite(Section):
    """A user's own Great Expectations suite, saved as JSON."""

    name: Name
    file: Path
    table: Literal["device_days", "manufacturer_days"] = "device_days"
    severity: Severity = Severity.WARNING
    action: str = "Review these devices against the program's own rule."
