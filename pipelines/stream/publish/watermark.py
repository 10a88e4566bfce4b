"""A source's clock is its latest trusted event time. Its watermark is that time less the allowed lateness.

A time is trusted if a second device has reached it, or if it is only a little ahead of a trusted time. Suppose that a
fleet has reached 14:00, and a step of an hour is allowed. A device that then sends 14:15 moves the clock, even if the
others have fallen silent. A device that sends 23:00 moves nothing, until a second device gets there too.
"""

from __future__ import annotations

import numpy as np
from pydantic import BaseModel

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import QUARTER

LEAST_DEVICES_IN_FLEET = 3  # in a smaller source, a device that has been trusted once is trusted from then on


class SourceClock(BaseModel):
    """This is saved in the checkpoint. Times are in milliseconds since 1970, and are 0 before the first record."""

    time: int = 0  # the latest trusted event time
    closed: int = 0  # every interval that ends by this time has been closed
    leader: str = ""  # the id of the device with the latest time of all, trusted or not
    leader_time: int = 0
    in_step: list[str] = []  # the ids of the first devices whose times were trusted, up to `LEAST_DEVICES_IN_FLEET`

    def observe(self, ids: list[str], device: Array, times: Array, longest_step: int) -> None:
        """Move the clock by some records, which are in their order of arrival.

        `device` is each record's index in `ids`. `times` is each record's event time, or the time of its receipt if
        that is earlier. One device alone can move the clock by at most `longest_step` milliseconds at a time.
        """
        latest_by_device = np.zeros(len(ids), np.int64)
        np.maximum.at(latest_by_device, device, times)
        self.time = max(self.time, self._rank_devices(ids, latest_by_device))
        if self.leader in ids:
            self._follow_leader(device == ids.index(self.leader), times, longest_step)
        if len(self.in_step) < LEAST_DEVICES_IN_FLEET:
            is_trusted = (latest_by_device > 0) & (latest_by_device <= self.time)
            trusted_ids = (ids[index] for index in np.flatnonzero(is_trusted).tolist())
            self.in_step = list(dict.fromkeys([*self.in_step, *trusted_ids]))[:LEAST_DEVICES_IN_FLEET]

    def _rank_devices(self, ids: list[str], latest_by_device: Array) -> int:
        """Update the leader, and return the runner-up's time, which two devices have therefore reached."""
        contenders = {self.leader: self.leader_time}
        for index in np.argsort(latest_by_device)[-2:].tolist():
            contenders[ids[index]] = max(contenders.get(ids[index], 0), int(latest_by_device[index]))
        nobody = ("", 0)
        ranked = sorted([nobody, *contenders.items()], key=lambda contender: contender[1])
        _, runner_up_time = ranked[-2]
        self.leader, self.leader_time = ranked[-1]
        return runner_up_time

    def _follow_leader(self, is_from_leader: Array, times: Array, longest_step: int) -> None:
        """Move the clock as far into the leader's records as can be trusted without a second device."""
        if not is_from_leader.any():
            return
        leader_time, has_sent_last = int(times[is_from_leader].max()), is_from_leader[-1]
        is_trusted_in_small_source = self.leader in self.in_step and len(self.in_step) < LEAST_DEVICES_IN_FLEET
        needs_no_second_device = not self.time or is_trusted_in_small_source
        if (needs_no_second_device and has_sent_last) or leader_time <= self.time + longest_step:
            self.time = max(self.time, leader_time)
        elif has_sent_last:
            # The leader has gone on alone. Follow its records since the last from another device, in allowed steps.
            first_alone = np.flatnonzero(~is_from_leader).max(initial=-1) + 1
            for time in np.unique(times[first_alone:]).tolist():
                if self.time < time <= self.time + longest_step:
                    self.time = time

    def advance_while_idle(self, elapsed: int, now: int) -> None:
        """Move the clock on by the milliseconds in which the source has sent nothing, but not past the present."""
        if self.time:
            self.time = max(self.time, min(self.time + elapsed, now))

    def closable_until(self, lateness: int) -> int:
        """The end of the last interval that the watermark has passed. `lateness` is in milliseconds."""
        return max(self.closed, (self.time - lateness) // QUARTER * QUARTER)
