"""The rules, in the order in which they are tried. Each sees only what the earlier ones did not hold."""

from quarterhour.expectations.rules import frozen_feed
from quarterhour.expectations.rules.clock import (
    cooling_at_night,
    early_shed,
    ignored_clock_change,
    shifted_shape,
    shifted_thermometers,
)
from quarterhour.expectations.rules.copies import cloned_devices, replayed_day
from quarterhour.expectations.rules.units import (
    always_running,
    device_unit,
    energy_unit,
    impossible_size,
    moved_ceiling,
    peers_agree,
    runtime_unit,
    surprising_level,
)
from quarterhour.expectations.rules.zeros import dead_device, implausible_shed, zero_day, zero_devices, zero_hours

RULES = (
    frozen_feed.RULE,
    replayed_day.RULE,
    replayed_day.SMALL_FLEET_RULE,
    cloned_devices.RULE,
    zero_day.RULE,
    implausible_shed.RULE,
    zero_hours.RULE,
    runtime_unit.RULE,
    always_running.RULE,
    energy_unit.RULE,
    impossible_size.RULE,
    shifted_thermometers.RULE,
    shifted_shape.RULE,
    cooling_at_night.RULE,
    zero_devices.RULE,
    device_unit.RULE,
    moved_ceiling.RULE,
    peers_agree.RULE,
    surprising_level.RULE,
    ignored_clock_change.RULE,
    early_shed.RULE,
    dead_device.RULE,
)
