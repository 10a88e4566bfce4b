"""Digests of all that a day's intervals and verdicts depend on. A day is computed again when a digest changes."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.backfill.plan.sources import SourceOnDay
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.code_version import code_version
from quarterhour.schemas.clock import DAY, day_window
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import digest

WEATHER_DECIMALS = 9  # rounding errors in the interpolated temperatures must not look like a change


class DayDigests:
    """Computes each day's two digests. What all days share is digested once."""

    def __init__(self, run: Run, reference: Reference, roster: Roster) -> None:
        self._program, self._reference = run.program, reference
        self.roster = _roster_digest(run, reference, roster)
        self._code_and_settings = _code_and_settings_digest(run.program)

    def of_inputs(self, day: date, sources: Sequence[SourceOnDay]) -> str:
        """Covers the code, the settings, and the day's records, waivers and weather. It leaves the enrollment out."""
        waivers = [waiver.model_dump() for waiver in self._program.waivers if waiver.applies_on(day)]
        return digest(self._code_and_settings, waivers, self._weather_on(day), [source.digest for source in sources])

    def of_gate_inputs(self, day: date, inputs_digest: str, digest_of_earlier_days: str) -> str:
        """Covers the day's inputs, the enrollment, the nearby events, and the same of every earlier day."""
        window = day_window(day, self._program.timezone)
        # The events of the days on either side count too, because of pre-cooling and rebound.
        nearby_events = [
            (event.start, event.end, event.dispatch_group, event.devices)
            for event in self._reference.events
            if event.start < window.end + DAY and event.end > window.start - DAY
        ]
        is_shutdown_day = day in self._program.impacts.shutdown_days
        return digest(digest_of_earlier_days, inputs_digest, self.roster, nearby_events, is_shutdown_day)

    def _weather_on(self, day: date) -> list[tuple[str, bytes]]:
        """The name and the temperatures of each station that has any on the day."""
        weather = self._reference.weather
        stations = list(weather.outdoor_f)
        temperatures = weather.by_quarter(day_window(day, self._program.timezone), stations).round(WEATHER_DECIMALS)
        by_station = zip(stations, temperatures, strict=True)
        return [(station, row.tobytes()) for station, row in by_station if not np.isnan(row).all()]


def _code_and_settings_digest(program: Program) -> str:
    suites = []
    for suite in program.suites:
        try:
            suites.append((suite.model_dump(), program.path(suite.file).read_bytes()))
        except OSError as error:
            cause = f"the suite cannot be read ({error.strerror})"
            raise QuarterhourError(cause, "Check its path.", suite.file) from None
    return digest(code_version(), program.timezone, program.thresholds.model_dump(), suites)


def _roster_digest(run: Run, reference: Reference, roster: Roster) -> str:
    """Covers the enrollment, the model catalogue, and the spelling that is used for each manufacturer."""
    source_manufacturers = [Feed.of(source).manufacturer or "" for source in run.program.sources]
    spellings = sorted({roster.spell(name) for name in (*run.manifest.spellings, *source_manufacturers)})
    columns = roster.enrollment.columns
    filled_columns = [digest(column.to_pylist()) for column in columns if column.null_count < len(column)]
    return digest(filled_columns, [column.null_count for column in columns], reference.models, spellings)
