"""A source's clock: its latest believable event time. The watermark is that, less the allowed lateness."""

from __future__ import annotations

import numpy as np
from pydantic import BaseModel

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import QUARTER

_KNOWN_DEVICES = 3  # enough to tell a source of one or two devices from a fleet


class SourceClock(BaseModel):
    time: int = 0
    closed: int = 0  # every interval that ends by now has been closed
    leader: str = ""  # the device with the latest time of all, believed or not
    leader_time: int = 0
    in_step: list[str] = []  # the first few devices whose times were believed

    def observe(self, ids: list[str], device: Array, times: Array, lead: int) -> None:
        """Take in records, in order of arrival. Their times are already capped at their receipt.

        A time is believed if a second device has reached it, or if it is within `lead` of one that is. So one fast
        clock moves nothing, while a device that reports on as the others fall silent does.
        """
        latest = np.zeros(len(ids), np.int64)
        np.maximum.at(latest, device, times)
        best = {self.leader: self.leader_time}
        for index in np.argsort(latest)[-2:].tolist():
            best[ids[index]] = max(best.get(ids[index], 0), int(latest[index]))
        ranked = sorted([("", 0), *best.items()], key=lambda item: item[1])
        (_, second_time), (self.leader, self.leader_time) = ranked[-2:]
        self.time = max(self.time, second_time)

        is_own = device == (ids.index(self.leader) if self.leader in ids else -1)
        has_no_witness = not self.time or (self.leader in self.in_step and len(self.in_step) < _KNOWN_DEVICES)
        if is_own.any() and ((has_no_witness and is_own[-1]) or times[is_own].max() <= self.time + lead):
            self.time = max(self.time, int(times[is_own].max()))
        elif is_own[-1]:
            for time in np.unique(times[np.flatnonzero(~is_own).max(initial=-1) + 1 :]).tolist():
                self.time = time if self.time < time <= self.time + lead else self.time
        if len(self.in_step) < _KNOWN_DEVICES:
            believed = (ids[index] for index in np.flatnonzero((latest > 0) & (latest <= self.time)).tolist())
            self.in_step = list(dict.fromkeys([*self.in_step, *believed]))[:_KNOWN_DEVICES]

    def idle(self, elapsed: int, now: int) -> None:
        if self.time:
            self.time = max(self.time, min(self.time + elapsed, now))

    def closable(self, lateness: int) -> int:
        return max(self.closed, (self.time - lateness) // QUARTER * QUARTER)
