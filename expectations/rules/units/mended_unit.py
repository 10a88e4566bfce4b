"""When a fleet's values jump by a factor, decide which side of the jump is right.

A feed can start in the wrong unit and be mended later. Physics, nameplates and peers can tell which side is right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import overall_median
from quarterhour.expectations.rules.mended_feed import Side, report_change
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.expectations.rules.units.factors import size_in_words
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType

# The daily peak that the median device of a fleet can have, in kW. These are wide limits of engineering judgement.
WATER_HEATER_PEAK_KW = (0.1, 7.0)  # a heat pump draws about 0.5, and its heating elements up to 7
AIR_CONDITIONER_PEAK_KW = (0.0, 25.0)  # on a mild day it may draw only its standby power
HOME_PEAK_KW = (0.1, 50.0)  # a service of 200 amperes carries 48
METER_PEAK_KW = (0.02, 50_000.0)
NAMEPLATE_PEAK_SHARES = (0.3, 2.5)  # of a device's largest load by its nameplate
RESIDENTIAL_SHARE = 0.5  # of a fleet's meters, for it to count as homes
METERS_DIFFER_RATIO = 2.8  # two fleets of meters can differ this much in size, so peers cannot judge a smaller jump
MOST_RATIO_TO_PEERS = 5  # for a fleet to be of its peers' size, however large the jump


@dataclass(frozen=True)
class PeakRange:
    """What the median device's daily peak should be, in kW, and who says so."""

    least: float
    most: float
    source: str

    def __contains__(self, peak_kw: float) -> bool:
        return self.least <= peak_kw <= self.most


def choose_side(peak_kw: float, factor: float, ranges: list[PeakRange]) -> tuple[Side, str] | None:
    """The right side, and the source that shows it. The first range that contains exactly one of the sides decides.

    `peak_kw` is today's, and the earlier days' is `peak_kw / factor`.
    """
    for allowed in ranges:
        if (peak_kw in allowed) != (peak_kw / factor in allowed):
            return Side.TODAY if peak_kw in allowed else Side.EARLIER_DAYS, allowed.source
    return None


def typical_peak_kw(context: FleetContext) -> float:
    """The median daily peak of the devices that drew any power."""
    peaks = context.peak_loads
    return overall_median(peaks[peaks > 0])


def physical_range(context: FleetContext) -> PeakRange:
    """The daily peaks that are physically possible for the fleet's type of device."""
    limits = WATER_HEATER_PEAK_KW if context.device_type is DeviceType.HPWH else AIR_CONDITIONER_PEAK_KW
    if context.device_type.is_metered:
        are_homes = (context.column("customer_class") == CustomerClass.RESIDENTIAL).mean() > RESIDENTIAL_SHARE
        limits = HOME_PEAK_KW if are_homes else METER_PEAK_KW
    return PeakRange(*limits, source=f"what {context.device_type.plural} can draw")


def as_fault_or_mended_unit(context: FleetContext, anomaly: Anomaly) -> Anomaly:
    """Report a jump in a fleet's energy, according to the side whose daily peaks are of a believable size."""
    factor = float(anomaly.value)
    right_side, source = choose_side(typical_peak_kw(context), factor, _peak_ranges(context, factor)) or (None, "")
    return report_change(context, anomaly, right_side, "values", f"{size_in_words(1 / factor)}, judging by {source}")


def _peak_ranges(context: FleetContext, factor: float) -> list[PeakRange]:
    """The believable ranges, from the strongest source to the weakest. A range with NaN limits contains nothing."""
    nameplate_kw = math.nan if context.device_type.is_metered else overall_median(context.column("largest_load_kw"))
    peers_kw = overall_median(np.array([typical_peak_kw(peer) for peer in context.comparable_peers], float))
    jump = max(factor, 1 / factor)
    if context.device_type.is_metered and jump < METERS_DIFFER_RATIO:
        peers_kw = math.nan
    margin = min(jump ** (1 / 3), MOST_RATIO_TO_PEERS)  # a third of the way to the other side
    least_share, most_share = NAMEPLATE_PEAK_SHARES
    return [
        physical_range(context),
        PeakRange(least_share * nameplate_kw, most_share * nameplate_kw, source="the devices' nameplates"),
        PeakRange(peers_kw / margin, peers_kw * margin, source="the other manufacturers' devices"),
    ]
