"""The checks that look across days, or at files. None of them holds data back."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from quarterhour.expectations.checks.day import BAD_ENROLLMENT_WORDS
from quarterhour.expectations.checks.declaration import Bound, Check, Profile, Range, below
from quarterhour.expectations.profiles.coverage import GAP
from quarterhour.schemas.arrays import Frame
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, Severity

SHARE_DECIMALS = 8  # so that a share of exactly a fifth is not read as a little less
_GAP_WORDS: dict[str, Any] = {
    "amount": "hours",
    "label": "Missing hours",
    "title": "Hours are missing from {who}'s data",
    "message": "The data from {who} has a gap {when} ({devices}){detail}",
    "meaning": "A day with a gap cannot be a baseline day, and an event in it cannot be measured.",
    "action": "Ask {who} for the missing hours. A delivery or its platform may have been interrupted.",
    "request": "Your data has a gap {when}{detail} Please send the missing hours.",
}


def _gap_hours(days: Frame, limits: Thresholds, is_fleet: bool) -> Any:
    is_enough = days.usual_devices >= limits.zero_runtime_devices
    return days.hours.where((days.missing >= GAP) & (is_enough == is_fleet))


def _allowed_gap(limits: Thresholds) -> Range:
    return below(limits.data_gap_hours)


def _missing_devices_share(days: Frame, limits: Thresholds) -> Any:
    """Blank where nearly all are missing, since that is a gap, and for a manufacturer with few devices."""
    return days.missing.where((days.missing < GAP) & (days.usual_devices >= limits.fleet_devices))


def _one_if_said(column: str) -> Callable[[Frame, Thresholds], Any]:
    """A measure that counts a row once if a column of text describes a problem."""
    return lambda rows, _: (rows[column] != "").astype(int)


SEASON_CHECKS = (
    Check(
        CheckName.MISSING_MANUFACTURER,
        Severity.ERROR,
        (
            Bound(
                Profile.SEASON_DAYS,
                "devices_on_due_day",
                "Every expected manufacturer has data on each day that is due.",
                lambda _: Range(least=1),
                compute=lambda days, _: days.devices.where(days.is_expected & ~days.event_days_only),
            ),
        ),
        label="Days without data",
        title="{who} sent no data",
        message="{who} sent no data {when}.",
        meaning="Its devices can have no baseline and no measured savings for those days.",
        action="Check that the files or messages arrive, then ask {who} for the missing days.",
        request="We have none of your data {when}. Please send it, and tell us when delivery will resume.",
    ),
    Check(
        CheckName.LATE_DELIVERY,
        Severity.WARNING,
        (
            Bound(
                Profile.SEASON_DAYS,
                "devices_on_late_day",
                "A season's last days arrive within a source's lag.",
                lambda _: Range(least=1),
                compute=lambda days, _: days.devices.where(days.is_late),
            ),
        ),
        label="The season's last days",
        title="{who} has not sent the season's last days",
        message="{who} has sent no data {when}, and its usual lag has passed.",
        meaning="Its devices can have no baseline and no measured savings for those days.",
        action="Ask {who} for its last delivery.",
        request="We have none of your data {when}, the last days of our season. Please send it.",
    ),
    Check(
        CheckName.EVENT_DAYS_ONLY,
        Severity.ERROR,
        (
            Bound(
                Profile.MANUFACTURERS,
                "days_without_event",
                "A manufacturer sends days without an event too.",
                lambda _: Range(least=1),
                compute=lambda makers, _: makers.other_days.where(makers.can_tell),
            ),
        ),
        label="Event days only",
        title="{who} reports on event days only",
        message="{who} sent data for event days and for no other day {when} ({devices}).",
        meaning="A baseline is built from days without an event, so no savings can be measured.",
        action="Ask {who} for every day of the season.",
        request="We have your data for event days only. To measure savings we need all 24 hours of every day. Please "
        "send the other days {when}, and deliver daily from now on.",
    ),
    Check(
        CheckName.DATA_GAP,
        Severity.ERROR,
        (
            Bound(
                Profile.COVERAGE,
                "gap_hours",
                "A manufacturer's data has no long gap.",
                _allowed_gap,
                compute=partial(_gap_hours, is_fleet=True),
            ),
        ),
        **_GAP_WORDS,
    ),
    Check(
        CheckName.DATA_GAP,
        Severity.WARNING,
        (
            Bound(
                Profile.COVERAGE,
                "small_fleet_gap_hours",
                "The data of a manufacturer with a few devices has no long gap.",
                _allowed_gap,
                compute=partial(_gap_hours, is_fleet=False),
            ),
        ),
        **_GAP_WORDS,
    ),
    Check(
        CheckName.FLEET_DROPOUT,
        Severity.ERROR,
        (
            Bound(
                Profile.COVERAGE,
                "missing_devices_share",
                "A large share of a manufacturer's usual devices is never missing for hours.",
                lambda limits: below(limits.dropout_share),
                compute=_missing_devices_share,
            ),
        ),
        amount="hours",
        label="Fleets that lost many devices",
        title="Many devices from {who} have dropped out",
        message="Far fewer devices than usual reported from {who} {when}{detail}",
        meaning="The savings of the missing devices cannot be measured, and they may have missed an event.",
        action="Ask {who} about an outage or a changed export. If they have left, unenroll them or add a waiver.",
        request="Many of our devices are missing from your data {when}{detail} Please tell us why, and send theirs.",
    ),
    Check(
        CheckName.PARTIAL_DAY,
        Severity.WARNING,
        (
            Bound(
                Profile.SEASON_DAYS,
                "hours_with_next_day",
                "Two days in a row cover most hours of the clock between them.",
                lambda limits: Range(least=limits.partial_day_hours),
            ),
        ),
        amount="hours_with_next_day",
        adds_up=False,
        label="Partial days",
        title="{who} reports only part of each day",
        message="{who} reported on no more than {amount} hours of the day {when} ({devices}).",
        meaning="The hours before an event adjust its baseline, and those after it show the rebound.",
        action='Ask {who} for all 24 hours. If it lists only the intervals in which a unit ran, set absent = "zero".',
        request="Your data covers no more than {amount} hours of each day {when}. Please send all 24 hours.",
    ),
    Check(
        CheckName.OFFLINE_DURING_EVENT,
        Severity.WARNING,
        (
            Bound(
                Profile.EVENTS,
                "offline_share",
                "A manufacturer's devices keep reporting around an event.",
                lambda limits: below(limits.offline_share),
                compute=lambda events, _: (events.percent_offline / 100).round(SHARE_DECIMALS),
            ),
        ),
        amount="percent_offline",
        adds_up=False,
        label="Devices offline around an event",
        title="Devices from {who} went offline around an event",
        message="The devices reporting from {who} fell by {amount}% around the event {when} ({devices}).",
        meaning="Those devices may have missed the event, and its savings rest on the others.",
        action="Ask {who} whether the devices received the event.",
        request="About {amount}% of our devices stopped reporting around the event {when}. Please tell us why, and "
        "whether they were curtailed.",
    ),
    Check(
        CheckName.DAMAGED_ARCHIVE,
        Severity.ERROR,
        (
            Bound(
                Profile.FILES,
                "damaged_copies",
                "The archive's copy of each delivery is whole.",
                compute=_one_if_said("damage"),
            ),
        ),
        detail="damage",
        label="Damage in the archive",
        title="The archive is damaged",
        message="The archive's copy of {file} cannot be used{detail}",
        meaning="A store that is rebuilt from the archive lacks this delivery.",
        action="Restore that file from a backup, or put the delivery in the inbox again.",
    ),
    Check(
        CheckName.HISTORY_REMOVED,
        Severity.WARNING,
        (Bound(Profile.CHANGES, "intervals_lost", "No published interval leaves the store with its file."),),
        amount="intervals_lost",
        label="Published data that was removed",
        title="Published data from {who} was removed",
        message="{amount} intervals from {who} {when} left the store, as their files were removed or replaced{detail}",
        meaning="Baselines and payments that used those days no longer match the store.",
        action="If that was not meant, put the files back. Set 'archive' in the program file to keep every delivery.",
    ),
    Check(
        CheckName.BAD_ENROLLMENT,
        Severity.ERROR,
        (
            Bound(
                Profile.ENROLLMENT_ROWS,
                "wrong_enrollment_rows",
                "Every row of the enrollment can be used.",
                compute=_one_if_said("detail"),
            ),
        ),
        **BAD_ENROLLMENT_WORDS,
    ),
    Check(
        CheckName.UNREADABLE_FILE,
        Severity.ERROR,
        (Bound(Profile.FILES, "failed_reads", "Every file can be read.", compute=_one_if_said("error")),),
        detail="error",
        label="Unreadable files",
        title="A file could not be read",
        message="{file} could not be read{detail}",
        meaning="None of its data is in the store. The other files are unaffected.",
        action="Deliver the file again under its name, correct the source's settings, or name it in [[exclusions]].",
        request="We could not read {file}. Please send it again.",
    ),
    Check(
        CheckName.REJECTED_ROWS,
        Severity.ERROR,
        (
            Bound(
                Profile.FILES,
                "rejected_share",
                "Only a small share of a file's rows cannot be read.",
                lambda limits: below(limits.rejected_share),
            ),
        ),
        amount="rejected",
        detail="first_rejection",
        label="Unreadable rows",
        title="Many rows of a file could not be read",
        message="{file} has {rows} that could not be read{detail}",
        meaning="Their intervals are missing. The file's other rows were used.",
        action="List the rows with 'quarterhour export --rejected', then correct the file or the source's settings.",
        request="We could not read {rows} of {file}. Please send a corrected file.",
    ),
    Check(
        CheckName.REJECTED_ROWS,
        Severity.WARNING,
        (
            Bound(
                Profile.FILES,
                "few_rejected_rows",
                "Every row of a file can be read.",
                compute=lambda files, limits: files.rejected.where(files.rejected_share < limits.rejected_share),
            ),
        ),
        amount="rejected",
        detail="first_rejection",
        label="A few unreadable rows",
        title="A few rows of a file could not be read",
        message="{file} has {rows} that could not be read{detail}",
        meaning="Their intervals are missing. The file's other rows were used.",
        action="List the rows with 'quarterhour export --rejected'.",
    ),
    Check(
        CheckName.FILE_WARNING,
        Severity.WARNING,
        (
            Bound(
                Profile.FILES,
                "reads_with_assumptions",
                "No file is read on an assumption.",
                compute=_one_if_said("warnings"),
            ),
        ),
        detail="warnings",
        label="Files read on an assumption",
        title="A file was read on an assumption",
        message="{file} was read with a warning{detail}",
        meaning="If the assumption is wrong, so are the file's intervals.",
        action="Check the assumption, and settle it in the source's settings.",
    ),
    Check(
        CheckName.WEATHER_GAP,
        Severity.WARNING,
        (
            Bound(
                Profile.WEATHER,
                "weather_problems",
                "The weather files can be used, and cover every day.",
                compute=_one_if_said("detail"),
            ),
        ),
        label="Missing weather",
        title="Some of the weather is missing",
        message="The weather files fall short{detail}",
        meaning="A device with no temperature keeps its constant rating, which is too high in mild weather.",
        action="Download the station's observations for those days. The next backfill computes them again.",
    ),
    Check(
        CheckName.FETCH_FAILED,
        Severity.ERROR,
        (Bound(Profile.FETCHES, "failed_fetches", "Every source can be fetched.", compute=_one_if_said("detail")),),
        label="Fetches that failed",
        title="Deliveries from {who} could not be fetched",
        message="Fetching from {who} failed{detail}",
        meaning="Its newest data may be missing. What came before is unchanged.",
        action="Check the source's fetch settings, then ask {who}. The next backfill tries again.",
    ),
    Check(
        CheckName.STALE_SOURCE,
        Severity.ERROR,
        (Bound(Profile.SOURCES, "hours_overdue", "A source's newest record is within its 'max_age_hours'."),),
        label="Deliveries that have stopped",
        title="Data from {who} has stopped arriving",
        message="Nothing recent has come from {who}{detail}",
        meaning="The latest days are missing or incomplete.",
        action="Check the download job or the broker, then ask {who}.",
        request="Your data has stopped arriving. Please restore the delivery, and send what we have missed.",
    ),
)
