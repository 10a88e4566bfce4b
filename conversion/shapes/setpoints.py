"""Compare a room's temperature with its setpoint."""

from __future__ import annotations

import numpy as np

from quarterhour.schemas.arrays import Array

TEMPERATURE_ROUNDING_F = 0.001  # temperatures are single precision, so closer temperatures count as equal


def is_beyond_setpoint(indoor_f: Array, setpoint_f: Array, is_heating: Array, margin_f: float) -> Array:
    """True where the room is at least `margin_f` above a cooling setpoint, or below a heating setpoint."""
    excess_f = indoor_f - setpoint_f
    is_beyond: Array = np.where(is_heating, -excess_f, excess_f) >= margin_f - TEMPERATURE_ROUNDING_F
    return is_beyond
