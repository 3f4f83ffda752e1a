"""Leaps in a graph's time, and whether the input bears them out. Times are in microseconds.

Nobody can tell a wrong date from a real gap when it comes, so a leap is put to the vote. Each
record at the new time is a vote for it, and each that carries on from the old time is one against.
Within a record, each change of time is a further vote.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]

NEVER = -1
TO_BELIEVE = 2  # the lead with which the graph's time follows a leap
TO_PROVE = 10_000  # and with which it can no longer go back

_FAR_STEPS = 60
_MOST_LEAPS = 64  # each is further proof of those before it


@dataclass
class Leap:
    origin: int  # the newest time before it
    start: int  # the first time after it
    lead: int  # the votes for it, less those against
    partitions: list[int]  # those that have voted for it
    is_believed: bool = False

    @property
    def old_time(self) -> tuple[int, int]:
        """The times that carry on from the origin, and are not just any in between."""
        margin = (self.start - self.origin) // 8
        return self.origin - margin, self.origin + margin


class Leaps:
    def __init__(self, step: int, window: int) -> None:
        self._step = step
        # A shorter leap does too little harm to be worth the means of going back.
        self._far = max(min(window // 2, _FAR_STEPS * step), step)
        self.newest = NEVER  # but for what has been outvoted
        self._leaps: list[Leap] = []  # those not yet proved, in order
        self._outvoted: list[Leap] = []

    @property
    def high_water(self) -> int:
        """The newest time that is believed."""
        return next((leap.origin for leap in self._leaps if not leap.is_believed), self.newest)

    @property
    def reversible(self) -> list[Leap]:
        """A graph's first time is not: there is none to go back to."""
        return [leap for leap in self._leaps if self._is_far(leap) and leap.origin != NEVER]

    def is_crossed(self, leap: Leap, closed: int) -> bool:
        """Whether steps of its gap are among those that have closed, before that time."""
        return closed // self._step > leap.origin // self._step + 1

    def vote(self, times: Times, records: Times, partition: int, closed: int, pace: int) -> None:
        """Take one partition's times in its order. Time may move on to `pace` with no leap."""
        if closed:  # the graph's first time stands
            self._leaps = [leap for leap in self._leaps if leap.origin != NEVER]
        if not self._leaps:
            before = np.maximum.accumulate(np.append(max(self.newest, pace), times))
            if (times <= before[:-1] + self._step).all():
                self.newest = max(self.newest, int(times.max()))
                return
        moves = np.diff(times, prepend=NEVER)
        is_vote = (moves != 0) | (np.diff(records, prepend=NEVER) != 0)
        # Times that follow on from each other are all on one side of any leap, or bridge it.
        starts = np.union1d(0, np.flatnonzero(abs(moves) > self._step))
        lows, highs = np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)
        counts = np.add.reduceat(is_vote.astype(np.int64), starts)
        for low, high, votes in zip(lows.tolist(), highs.tolist(), counts.tolist(), strict=True):
            if low > max(self.newest, pace) + self._step:
                self._leaps.append(Leap(self.newest, low, 0, []))
            if self._leaps:
                self._count(low, high, votes, partition, closed)
            self.newest = max(self.newest, high)
            if self._leaps:
                self._decide()

    def believe(self, time: int) -> None:
        """Take it, with no vote, that time has gone on to here."""
        if time > (high_water := self.high_water):
            self._count(high_water, time, 0, NEVER, 0)
            self.newest = max(self.newest, time)
            self._decide()

    def believe_all(self) -> None:
        for leap in self._leaps:
            leap.is_believed = True

    def prove_crossed(self, closed: int) -> None:
        self._leaps = [leap for leap in self._leaps if not self.is_crossed(leap, closed)]

    def take_outvoted(self) -> list[Leap]:
        """The far ones, since the last call."""
        outvoted, self._outvoted = self._outvoted, []
        return outvoted

    def state(self) -> dict[str, Any]:
        return {"newest": self.newest, "leaps": [vars(leap) for leap in self._leaps]}

    def restore(self, state: dict[str, Any]) -> None:
        self.newest, self._leaps = state["newest"], [Leap(**leap) for leap in state["leaps"]]

    def _is_far(self, leap: Leap) -> bool:
        return leap.start - leap.origin > self._far

    def _count(self, low: int, high: int, votes: int, partition: int, closed: int) -> None:
        """Votes from the times between `low` and `high`, which also narrow or split a gap."""
        leaps = []
        for leap in self._leaps:
            is_new_time = high + self._step >= leap.start
            supporters = leap.partitions + [partition] * (partition not in leap.partitions)
            earliest, latest = leap.old_time
            against = votes if high >= earliest and low <= latest else 0
            if low <= leap.origin + self._step:
                leap.origin = max(leap.origin, high)
            elif is_new_time:
                leap.start = min(leap.start, low)
            else:
                lead = leap.lead + votes
                leaps.append(Leap(leap.origin, low, lead, supporters, leap.is_believed))
                # All but the first carry on from what is now the origin.
                leap.origin, against = high, max(against, votes - 1)
            if is_new_time:
                leap.lead += votes
                leap.partitions = supporters if votes else leap.partitions
            # Another partition may just have been read later, unless it has let the gap close.
            elif partition in leap.partitions or self.is_crossed(leap, closed):
                leap.lead -= against
            leaps.append(leap)
        self._leaps = [leap for leap in leaps if leap.start - leap.origin > self._step]

    def _decide(self) -> None:
        undecided = []
        for leap in self._leaps:
            if leap.lead < 0:  # and with it go all that are beyond it
                self.newest = leap.origin
                self._outvoted += [leap] * self._is_far(leap)
                break
            leap.is_believed |= leap.lead >= TO_BELIEVE
            if leap.lead < TO_PROVE and (self._is_far(leap) or not leap.is_believed):
                undecided.append(leap)
        self._leaps = undecided[-_MOST_LEAPS:]
