"""The checks that rest on one day alone."""

from __future__ import annotations

from typing import Any

from quarterhour.expectations.checks.declaration import Bound, Check, Profile, Range, below
from quarterhour.schemas.arrays import Frame
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, DeviceType, Flag, RatingSource, Severity


def _hours_at_one_value(devices: Frame, _: Thresholds) -> Any:
    """Blank unless a device has one kW, other than zero, all day. A unit that runs flat out has a room that moves."""
    is_flat = (devices.min_kw == devices.max_kw) & (devices.max_kw != 0)
    is_flat_by_method = (devices.no_ambient_intervals > 0) | (devices.coarse_intervals > 0)
    is_flat_out = (devices.max_kw == devices.rated_kw.round(9)) & (devices.min_indoor_f < devices.max_indoor_f)
    return (devices.intervals / SLOTS_PER_HOUR).where(is_flat & ~is_flat_by_method & ~is_flat_out)


def _nameplate_ratio(devices: Frame, limits: Thresholds) -> Any:
    """A device's highest kW over its largest rated load.

    A high ratio is left blank if the conversion excused it, as it does for a water heater's heating elements.
    """
    ratio = devices.max_kw / devices.largest_load_kw
    return ratio.where((ratio <= limits.above_nameplate_ratio) | (devices.above_nameplate_intervals > 0))


def _no_dispatch_group_intervals(devices: Frame, _: Thresholds) -> Any:
    needs_group = devices.enrolled & (devices.device_type != DeviceType.METER)
    return devices.intervals.where(needs_group & devices.dispatch_group.isna(), 0)


def _max_kw_bound(device_type: DeviceType) -> Bound:
    return Bound(
        Profile.DEVICE_DAYS,
        "max_kw",
        f"No kW is above what {device_type.plural} can draw.",
        lambda limits: Range(most=limits.kw_limit(device_type)),
        device_type=device_type,
    )


BAD_ENROLLMENT_WORDS: dict[str, Any] = {
    "label": "Wrong rows in the enrollment",
    "title": "The enrollment has a row that cannot be used",
    "message": "The enrollment has a row that cannot be used{detail}",
    "meaning": "The device's rating or account is in doubt, so any data from it is held.",
    "action": "Correct the row. The workbook lists the devices.",
}
DAY_CHECKS = (
    Check(
        CheckName.BAD_ENROLLMENT,
        Severity.ERROR,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "bad_enrollment_intervals",
                "A device that reports has no wrong row in the enrollment.",
                compute=lambda devices, _: devices.intervals.where(devices.enrollment_problem.notna(), 0),
            ),
        ),
        holds=True,
        detail="enrollment_problem",
        **BAD_ENROLLMENT_WORDS,
    ),
    Check(
        CheckName.ID_COLLISION,
        Severity.ERROR,
        (Bound(Profile.DEVICE_DAYS, "colliding_intervals", "No other manufacturer uses a device's id."),),
        holds=True,
        label="One id at two manufacturers",
        title="{who} uses another manufacturer's ids",
        message="{who} and another manufacturer sent data under the same id {when} ({devices}).",
        meaning="They are different devices, and one would replace the other. So both are held.",
        action="Set 'id_prefix' on one of the sources, and use the prefixed ids in the enrollment.",
    ),
    Check(
        CheckName.UNKNOWN_MANUFACTURER,
        Severity.ERROR,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "unknown_make_intervals",
                "Every device has a known manufacturer.",
                compute=lambda devices, _: devices.intervals.where(devices.manufacturer.isna(), 0),
            ),
        ),
        holds=True,
        label="Devices of unknown make",
        title="Devices of unknown make",
        message="Nothing says who made {devices} that reported {when}.",
        meaning="Nobody can be asked about these devices, so their data is held.",
        action="Add the devices to the enrollment, or set 'manufacturer' on their source.",
    ),
    Check(
        CheckName.ABOVE_NAMEPLATE,
        Severity.ERROR,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "nameplate_ratio",
                "A device's measured kW is not far beyond its largest rated load.",
                lambda limits: Range(most=limits.above_nameplate_ratio),
                compute=_nameplate_ratio,
            ),
        ),
        amount="above_nameplate_intervals",
        holds=True,
        held_flag=Flag.ABOVE_NAMEPLATE,
        label="More than a unit can draw",
        title="{who} reports more than its units can draw",
        message="The energy from {who} was far beyond the units' ratings in {amount} intervals {when} ({devices}).",
        meaning="The unit of the energy, or the rating, is wrong. Those intervals are held.",
        action="Check the ratings in the enrollment, then ask {who} about the values.",
        request="Some of your energy values {when} are several times what the units can draw ({devices}). Please "
        "confirm their unit, and send corrected rows.",
    ),
    Check(
        CheckName.DUPLICATE_TIMESTAMPS,
        Severity.ERROR,
        (Bound(Profile.DEVICE_DAYS, "conflicting_intervals", "One file gives one value for each device and time."),),
        amount="conflicting_intervals",
        holds=True,
        held_flag=Flag.CONFLICTING,
        label="Conflicting values",
        title="{who} gives two values for one time",
        message="One file gives different values for the same device and time {when} ({devices}).",
        meaning="There is no telling which value is right, so those intervals are held.",
        action="Ask {who} for a corrected file, and put it in place of this one.",
        request="One of your files gives different values for the same device and time {when} ({devices}). Please "
        "send it again with one row for each device and time, with a UTC offset on each time.",
    ),
    Check(
        CheckName.DUPLICATE_TIMESTAMPS,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "harmless_repeated_intervals",
                "Each device and time is sent once.",
                compute=lambda devices, _: (devices.repeated_intervals - devices.conflicting_intervals).clip(lower=0),
            ),
        ),
        amount="repeated_intervals",
        label="Repeated timestamps",
        title="{who} repeats timestamps",
        message="{who} sent several records for the same device and time {when} ({devices}).",
        meaning="Copies count once and a later file wins. State changes at one time apply in the order of the file, "
        "which may not be the order in which they happened.",
        action="Nothing, if downloads overlap. Otherwise ask {who} for times to the second.",
        request="Your data has several records for the same device and time {when} ({devices}). Please give times to "
        "the second, or confirm that the rows are in the order in which they happened.",
    ),
    Check(
        CheckName.OUT_OF_RANGE,
        Severity.ERROR,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "out_of_range_intervals",
                "No runtime is negative or longer than its row, and no kW is impossible.",
            ),
            *map(_max_kw_bound, DeviceType),
        ),
        amount="out_of_range_intervals",
        holds=True,
        held_flag=Flag.OUT_OF_RANGE,
        label="Impossible values",
        title="{who} reports impossible values",
        message="A runtime was negative or longer than its row, or a kW was impossible, {when} ({devices}).",
        meaning="Those intervals are held. The rest of each device's day is published.",
        action="Check the source's units and 'interval_minutes', then ask {who} about the values.",
        request="Some of your values {when} cannot be right ({devices}): they are negative, or more than the interval "
        "can hold. Please confirm the units, and send corrected rows.",
    ),
    Check(
        CheckName.DEVICES_NOT_REPORTING,
        Severity.WARNING,
        (
            Bound(
                Profile.ENROLLED_DAYS,
                "silent_devices",
                "Every enrolled device of a manufacturer that sent data has some.",
                compute=lambda makers, _: makers.silent_devices.where(makers.has_data),
            ),
        ),
        label="Enrolled devices that are silent",
        title="Enrolled devices from {who} are silent",
        message="{who} sent nothing {when} for {devices} in the enrollment.",
        meaning="They may be paid, but their savings cannot be measured.",
        action="Ask {who} whether they are still connected, and unenroll those that are not.",
        request="We received no data {when} for {devices} enrolled in our program. Please tell us which are still "
        "connected, and send any data that you hold for them.",
    ),
    Check(
        CheckName.NOT_ENROLLED,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "not_enrolled_intervals",
                "Every device that reports is enrolled.",
                compute=lambda devices, _: devices.intervals.where(~devices.enrolled & devices.manufacturer.notna(), 0),
            ),
        ),
        label="Devices that are not enrolled",
        title="Devices from {who} are not in the enrollment",
        message="{who} sent data {when} for {devices} that the enrollment does not list.",
        meaning="Their data is published, but cannot be tied to an account or a dispatch group.",
        action="Add them to the enrollment. If their ids are anonymised, ask {who} for the real ones.",
        request="Your data {when} has ids that we cannot match to our enrollment ({devices}). Please use the enrolled "
        "ids, or send a table that links the two.",
    ),
    Check(
        CheckName.MISSING_ACCOUNT,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "no_account_intervals",
                "Every enrolled device has an account number.",
                compute=lambda devices, _: devices.intervals.where(devices.enrolled & devices.account_id.isna(), 0),
            ),
        ),
        label="Missing account numbers",
        title="Devices from {who} have no account number",
        message="{who} sent data {when} for {devices} with no account number.",
        meaning="They cannot be tied to a meter, so their savings cannot be checked against one.",
        action="Fill in 'account_id' in the enrollment.",
    ),
    Check(
        CheckName.NO_DISPATCH_GROUP,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "no_dispatch_group_intervals",
                "Every enrolled device but a meter is in a dispatch group.",
                compute=_no_dispatch_group_intervals,
            ),
        ),
        label="Missing dispatch groups",
        title="Devices from {who} are in no dispatch group",
        message="{who} sent data {when} for {devices} with no dispatch group.",
        meaning="They would be paid, but never dispatched.",
        action="Put them in a group, and fill in 'dispatch_group' in the enrollment.",
    ),
    Check(
        CheckName.MISSING_AMBIENT,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "no_ambient_intervals",
                "A unit that is on gives its room's temperature and its target.",
            ),
        ),
        amount="no_ambient_intervals",
        label="Missing room temperatures",
        title="{who} gives no room temperature",
        message="With no room temperature or target {when}, {devices} from {who} counted as running whenever on.",
        meaning="A unit that is on often rests, so its load and its savings are overstated.",
        action="Ask {who} for the room temperature, or for the compressor's state.",
        request="Please add the room temperature and the target, or the compressor's state, to your data. Without them "
        "we cannot tell when a unit that is on is drawing power ({devices}).",
    ),
    Check(
        CheckName.UNKNOWN_MODEL,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "default_rating_intervals",
                "Every device has a known connected load, nameplate or model.",
                compute=lambda devices, _: devices.intervals.where(devices.rating_source == RatingSource.DEFAULT, 0),
            ),
        ),
        label="Default power ratings",
        title="Devices from {who} use a default rating",
        message="{who} sent data {when} for {devices} with no known connected load, nameplate or model.",
        meaning="Their kW rests on a default, so it is right on average at best.",
        action="Add 'connected_load_kw', a capacity and efficiency, or a listed model to the enrollment.",
    ),
    Check(
        CheckName.REGISTER_RESET,
        Severity.WARNING,
        (Bound(Profile.DEVICE_DAYS, "register_reset_intervals", "A register never falls or leaps for good."),),
        label="Registers that were reset",
        title="Registers from {who} were reset",
        message="The register of {devices} from {who} fell or leapt for good {when}.",
        meaning="The energy of that span is unknown, so it is missing. So is all that a register counts backwards.",
        action="Nothing, if a device was replaced or restarted. Otherwise ask {who} about the register.",
    ),
    Check(
        CheckName.STUCK_VALUE,
        Severity.WARNING,
        (
            Bound(
                Profile.DEVICE_DAYS,
                "hours_at_one_value",
                "A device does not show one kW, other than zero, all day.",
                lambda limits: below(limits.stuck_hours),
                compute=_hours_at_one_value,
            ),
        ),
        label="Values that never move",
        title="Values from {who} never move",
        message="{who} sent one value all day {when} for {devices}.",
        meaning="A value that is repeated rather than measured hides any response to an event.",
        action="Ask {who} whether the last value is repeated while a device is offline.",
        request="Your data repeats one value all day {when} ({devices}). If a device is offline, please leave its "
        "values blank.",
    ),
)
