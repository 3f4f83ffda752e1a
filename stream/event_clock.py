"""A graph's own time, which does not follow a stray record. Times are in microseconds.

Steps close, and the window moves, no further than the high-water mark: the newest time that is
believed. A time that follows on from it is believed at once. Three kinds are in doubt:

- A leap of more than a step, which is put to the vote: see `leaps`.
- A time ahead of the wall clock, until the wall clock gets there.
- Kafka's time on a record that states none, if it is far ahead. It gets its neighbours' instead.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.stream.edges import joined
from graphtide.stream.leaps import NEVER, Leaps, Times
from graphtide.stream.settings.base import SECOND
from graphtide.stream.steps import OpenSteps, with_times

_UNDATED_RUN = 3  # records in a row without a time, after which Kafka's clock is the graph's
_SKEW = 5 * SECOND  # by which any two clocks may differ
_EARLY = 60 * SECOND  # and by which one is worth a word
_ALWAYS = 2**62


class EventClock:
    def __init__(self, step: int, window: int, patience: int) -> None:
        """`patience` is how long the input must rest to have paused."""
        self._step, self._window, self.patience = step, window, patience
        self.leaps = Leaps(step, window)
        self._redated = 0  # edges given another time
        self._early = 0  # edges that came well ahead of the wall clock
        self._moved_at = 0  # by the wall clock; 0 if that is not known
        self._fast = NEVER  # the newest time that came ahead of the wall clock
        self._disputed = False  # a sound clock has been heard since, while that was still ahead
        self.undated = OpenSteps()  # the edges that wait here for a time
        self._undated_run, self._undated_since = 0, 0

    @property
    def high_water(self) -> int:
        return self.leaps.high_water

    @property
    def is_in_doubt(self) -> bool:
        """Whether a pause would decide anything."""
        return self.high_water != self.leaps.newest or bool(self.undated)

    def take_counts(self) -> tuple[int, int]:
        """The edges that were redated, and that came early, since the last call."""
        counts, self._redated, self._early = (self._redated, self._early), 0, 0
        return counts

    def believe(self, time: int, wall: int = 0) -> None:
        if time > self.high_water:
            self.leaps.believe(time)
            self._moved_at = wall

    def admit(self, edges: pa.Table, dated: NDArray[np.bool_], wall: int, closed: int) -> pa.Table:
        """Take one partition's edges of HELD_COLUMNS. Gives those that have a time by now.

        The steps before the time `closed` have closed.
        """
        if not dated.any():
            return self._admit_undated(edges, wall, closed)
        before, self._undated_run = self.high_water, 0
        if dated.all() and not self.undated:
            self._follow(edges, wall, closed)
            return edges
        self._follow(edges.filter(dated), wall, closed)
        # An edge without a time is no later than the graph's time at the next one that has it.
        places = np.flatnonzero(dated)
        present = np.maximum.accumulate(edges["time"].to_numpy()[places])
        if self.high_water != NEVER:
            present = present.clip(before, self.high_water)
        end = int(places[-1]) + 1
        limits = np.where(dated[:end], _ALWAYS, present[places.searchsorted(np.arange(end))])
        waiting = self._no_later(self.undated.take_all(), present[0])
        rest = self._admit_undated(edges[end:], wall, closed)
        return joined([waiting, self._no_later(edges[:end], limits), rest])

    def catch_up(self, held: OpenSteps, wall: int) -> None:
        """Believe the edges that were ahead, once their time has come."""
        if not held or held.newest() <= self.high_water:
            return
        due = (ahead := held.times_after(self.high_water))[ahead <= wall]
        if self.leaps.newest == NEVER and len(due):
            self.believe(int(due.min()), wall)
        self.believe(self._followed(due, self._step, wall), wall)

    def settle(self, wall: int) -> pa.Table:
        """The input has paused, so no record will decide. Gives the edges that awaited a time."""
        if self.high_water != self.leaps.newest:
            self.leaps.believe_all()
            self._moved_at = wall
        if self.undated and (self._undated_run >= _UNDATED_RUN or self.high_water == NEVER):
            self.believe(self.undated.newest(), wall)
        edges = self._no_later(self.undated.take_all(), self.high_water)
        self.believe(int(edges["time"].to_numpy().max(initial=NEVER)), wall)
        return edges

    def bring_back(self, held: OpenSteps, wall: int) -> pa.Table:
        """For a flush: take the edges that are not believed, and date them at the mark."""
        ahead = held.times_after(self.high_water)
        if self.high_water == NEVER:
            self.believe(int(ahead.max()), wall)
        elif not self._disputed and len(np.unique(ahead)) > 1:
            # A whole stream may run on into the future, as a simulation does.
            self.believe(self._followed(ahead, self._step, wall), wall)
        # Outvoted edges keep their times if they leave most of the window as it is.
        self.believe(self._followed(ahead[ahead <= wall], self._window // 2, wall), wall)
        strays = held.take_after(self.high_water)
        self._redated += len(strays)
        return with_times(strays, np.full(len(strays), self.high_water))

    def state(self) -> dict[str, Any]:
        return {
            "leaps": self.leaps.state(),
            "moved_at": self._moved_at,
            "fast": [self._fast, self._disputed],
            "undated": self.undated.state(),
            "undated_run": [self._undated_run, self._undated_since],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.leaps.restore(state["leaps"])
        self._moved_at = state["moved_at"]
        self._fast, self._disputed = state["fast"]
        self.undated.restore(state["undated"])
        self._undated_run, self._undated_since = state["undated_run"]

    def _follow(self, edges: pa.Table, wall: int, closed: int) -> None:
        """Move the high-water mark by edges whose times stand."""
        times, offsets = edges["time"].to_numpy(), edges["offset"].to_numpy()
        is_sound = times <= wall + _SKEW
        self._note_fast(times, is_sound, wall)
        if not is_sound.any():
            return
        before, partition = self.high_water, edges["partition"][0].as_py()
        self.leaps.vote(times[is_sound], offsets[is_sound], partition, closed, self._expected(wall))
        if self.high_water != before:
            self._moved_at = wall

    def _followed(self, times: Times, stride: int, wall: int) -> int:
        """How far the times go on from the high-water mark, in strides of that length or less."""
        if (high_water := self.high_water) == NEVER:
            return high_water
        start, ahead = self._expected(wall), np.sort(times[times > high_water])
        is_leap = np.diff(np.maximum(ahead, start), prepend=start) > stride
        return int(ahead[: is_leap.argmax() if is_leap.any() else None].max(initial=high_water))

    def _expected(self, wall: int) -> int:
        """Where the high-water mark would be, had it kept pace with the wall clock."""
        return (
            self.high_water + max(wall - self._moved_at, 0) if self._moved_at else self.high_water
        )

    def _note_fast(self, times: Times, is_sound: NDArray[np.bool_], wall: int) -> None:
        was_fast = self._fast > wall + _SKEW
        follows_fast = np.maximum.accumulate(~is_sound) | was_fast
        self._disputed = (was_fast and self._disputed) or bool((is_sound & follows_fast).any())
        self._early += int((times > wall + _EARLY).sum())
        self._fast = int(times[~is_sound].max(initial=self._fast))

    def _admit_undated(self, edges: pa.Table, wall: int, closed: int) -> pa.Table:
        if not len(edges):
            return edges
        if not self._undated_run:
            self._undated_since = wall
        self._undated_run += len(edges["offset"].unique())
        has_lasted = self.leaps.newest == NEVER or wall - self._undated_since >= self.patience
        if self._undated_run >= _UNDATED_RUN and has_lasted:
            self._undated_since = 0  # so the rest of the run need not wait
        elif edges["time"].to_numpy().max() > self._expected(wall) + self._step:
            self.undated.add(edges)
            return edges[:0]
        self._follow(edges, wall, closed)
        return joined([self.undated.take_all(), edges])

    def _no_later(self, edges: pa.Table, limits: Times | int) -> pa.Table:
        """Edges that are over a step past their limit get it as their time."""
        times = edges["time"].to_numpy()
        is_far = times - self._step > limits
        self._redated += int(is_far.sum())
        return with_times(edges, np.where(is_far, limits, times))
