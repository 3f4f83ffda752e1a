"""A graph's own time, which does not follow a stray record. Times are in microseconds.

Steps close, and the window moves, no further than the `front`: the newest time that is believed.
A time that follows on from the front is believed at once. Three kinds are in doubt:

- A leap of more than a step, until the next record bears it out or the input pauses. One so far
  that it would empty the window takes more records, or a longer pause.
- A time ahead of the wall clock, until the wall clock gets there.
- Kafka's time on a record that states none, if it is far ahead. It gets its neighbours' instead.
"""

from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.stream.settings.base import SECOND
from graphtide.stream.steps import OpenSteps, with_times

Times = NDArray[np.int64]

EVIDENCE = 8  # records that it takes to doubt a leap, to refute one, or to bear out a far one
_UNDATED_RUN = 3  # records in a row without a time, after which Kafka's clock is the graph's
_SKEW = 5 * SECOND  # by which any two clocks may differ
_EARLY = 60 * SECOND  # and by which one is worth a word
_LONG_PAUSE = 30  # times the patience
_NO_PARTITION = -1
_NEVER, _ALWAYS = -1, 2**62


def reached_by(run: int, before: Times, times: Times) -> Times:
    """For each of `times`, the least of the `run` that end with it.

    >>> reached_by(2, np.array([5]), np.array([6, 90, 7, 8]))
    array([5, 6, 7, 7])
    """
    padded = np.concatenate((np.full(run, _NEVER), before, times))[1 - run - len(times) :]
    least: Times = reduce(np.minimum, (padded[back : back + len(times)] for back in range(run)))
    return least


class EventClock:
    def __init__(self, step: int, window: int, patience: int) -> None:
        """`patience` is how long the input must rest to have paused."""
        self._step, self._window, self.patience = step, window, patience
        self.front = _NEVER
        self._redated = 0  # edges given another time
        self._early = 0  # edges that came well ahead of the wall clock
        self._moved_at = 0  # by the wall clock; 0 if that is not known
        self._previous = np.zeros(0, np.int64)  # the times of the last few records
        self._leaps: dict[int, tuple[int, int]] = {}  # by partition: the time, and records against
        self._fast = _NEVER  # the newest time that came ahead of the wall clock
        self._disputed = False  # a sound clock has been heard since, while that was still ahead
        self._undated = OpenSteps()
        self._undated_run, self._undated_since = 0, 0

    def __len__(self) -> int:
        """The edges that wait here for a time."""
        return len(self._undated)

    def can_settle(self, pause: int) -> bool:
        """Whether a pause of this length decides anything."""
        is_far = any(time > self.front + self._window for time, _ in self._leaps.values())
        needed = self.patience * (_LONG_PAUSE if is_far and self.front != _NEVER else 1)
        return bool(self._leaps or self._undated) and pause >= needed

    def take_counts(self) -> tuple[int, int]:
        """The edges that were redated, and that came early, since the last call."""
        counts, self._redated, self._early = (self._redated, self._early), 0, 0
        return counts

    def believe(self, time: int, wall: int = 0) -> None:
        if time > self.front:
            self.front, self._moved_at = time, wall

    def admit(self, edges: pa.Table, dated: NDArray[np.bool_], wall: int) -> pa.Table:
        """Take one partition's edges of HELD_COLUMNS. Gives those that have a time by now."""
        if not dated.any():
            return self._admit_undated(edges, wall)
        before, self._undated_run = self.front, 0
        if dated.all() and not self._undated:
            self._follow(edges, wall)
            return edges
        self._follow(edges.filter(dated), wall)
        # An edge without a time is no later than the graph's time at the next one that has it.
        places = np.flatnonzero(dated)
        present = np.maximum.accumulate(edges["time"].to_numpy()[places])
        if self.front != _NEVER:
            present = present.clip(before, self.front)
        end = int(places[-1]) + 1
        limits = np.where(dated[:end], _ALWAYS, present[places.searchsorted(np.arange(end))])
        waiting = self._no_later(self._undated.take_after(_NEVER), present[0])
        rest = self._admit_undated(edges[end:], wall)
        return pa.concat_tables([waiting, self._no_later(edges[:end], limits), rest])

    def catch_up(self, held: OpenSteps, wall: int) -> None:
        """Believe the edges from a fast clock once their time has come."""
        if not held or held.newest() <= self.front:
            return
        due = (ahead := held.times_after(self.front))[ahead <= wall]
        if self.front == _NEVER and not self._leaps and len(due):
            self.believe(int(due.min()), wall)
        self.believe(self._followed(due, self.front, wall), wall)

    def settle(self, wall: int) -> pa.Table:
        """The input has paused, so no record will decide. Gives the edges that awaited a time."""
        self.believe(max((time for time, _ in self._leaps.values()), default=_NEVER), wall)
        self._leaps = {}
        if self._undated and (self._undated_run >= _UNDATED_RUN or self.front == _NEVER):
            self.believe(self._undated.newest(), wall)
        edges = self._no_later(self._undated.take_after(_NEVER), self.front)
        self.believe(int(edges["time"].to_numpy().max(initial=_NEVER)), wall)
        return edges

    def bring_back(self, held: OpenSteps, wall: int) -> pa.Table:
        """For a flush: take the edges that are not believed, and give them the front's time."""
        ahead = held.times_after(self.front)
        if self.front == _NEVER:
            self.believe(int(ahead.max()), wall)
        elif not self._disputed and len(np.unique(ahead)) > 1:
            # A whole stream may run on into the future, as a simulation does.
            self.believe(self._followed(ahead, self.front, wall), wall)
        strays = held.take_after(self.front)
        self._redated += len(strays)
        return with_times(strays, np.full(len(strays), self.front))

    def state(self) -> dict[str, Any]:
        return {
            "front": [self.front, self._moved_at],
            "records": self._previous,
            "leaps": [[partition, *leap] for partition, leap in self._leaps.items()],
            "fast": [self._fast, self._disputed],
            "undated": self._undated.state(),
            "undated_run": [self._undated_run, self._undated_since],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.front, self._moved_at = state["front"]
        self._previous = state["records"]
        self._leaps = {partition: (time, against) for partition, time, against in state["leaps"]}
        self._fast, self._disputed = state["fast"]
        self._undated.restore(state["undated"])
        self._undated_run, self._undated_since = state["undated_run"]

    def _follow(self, edges: pa.Table, wall: int) -> None:
        """Move the front by edges whose times stand."""
        times, offsets = edges["time"].to_numpy(), edges["offset"].to_numpy()
        is_sound = times <= wall + _SKEW
        self._note_fast(times, is_sound, wall)
        if not is_sound.any():
            return
        times, offsets = times[is_sound], offsets[is_sound]
        records = np.maximum.reduceat(times, np.flatnonzero(np.diff(offsets, prepend=-1)))
        fronts = np.maximum.accumulate(np.maximum(self._borne_out(records), self.front))
        was_young = len(self._previous) < EVIDENCE
        self._previous = np.append(self._previous, records)[-EVIDENCE:]
        self.believe(self._followed(times, int(fronts[-1]), wall), wall)
        self._note_leaps(edges["partition"][0].as_py(), records, fronts)
        if was_young and len(self._previous) == EVIDENCE:
            self._doubt_first_records()

    def _doubt_first_records(self) -> None:
        """They were believed for want of others, though they may just have been read first."""
        usual = int(np.median(self._previous))
        if self.front > usual + self._window:
            self._leaps[_NO_PARTITION], self.front = (self.front, 0), usual

    def _borne_out(self, records: Times) -> Times:
        """The time that is believed after each record, for what it and those before it say."""
        known = len(self._previous)
        by_two, by_many = (reached_by(run, self._previous, records) for run in (2, EVIDENCE))
        borne_out = np.where(by_two > self.front + self._window, by_many, by_two)
        # A graph's first records have no pace to be doubted by. The very first may be the stray.
        if known + len(records) < EVIDENCE:
            first = 0 if known else 1
            borne_out[first:] = records[first:]
        return borne_out

    def _followed(self, times: Times, front: int, wall: int) -> int:
        """How far the times go on from `front` in strides of a step or less."""
        if front == _NEVER:
            return front
        start, ahead = max(front, self._expected(wall)), np.sort(times[times > front])
        is_leap = np.diff(np.maximum(ahead, start), prepend=start) > self._step
        return int(ahead[: is_leap.argmax() if is_leap.any() else None].max(initial=front))

    def _expected(self, wall: int) -> int:
        """Where the front would be, had it kept pace with the wall clock."""
        return self.front + max(wall - self._moved_at, 0) if self._moved_at else self.front

    def _note_leaps(self, partition: int, records: Times, fronts: Times) -> None:
        """By partition, since only a partition's own order says what came after what."""
        goes_on = (fronts - self._step <= records) & (records <= self.front)
        against = np.cumsum(goes_on[::-1])[::-1]
        time, earlier = self._leaps.pop(partition, (_NEVER, 0))
        leaps = [(time, earlier + int(against[0]))]
        leaps += [(int(records[i]), int(against[i])) for i in np.flatnonzero(records > self.front)]
        if standing := [leap for leap in leaps if leap[0] > self.front and leap[1] < EVIDENCE]:
            self._leaps[partition] = max(standing)

    def _note_fast(self, times: Times, is_sound: NDArray[np.bool_], wall: int) -> None:
        was_fast = self._fast > wall + _SKEW
        follows_fast = np.maximum.accumulate(~is_sound) | was_fast
        self._disputed = (was_fast and self._disputed) or bool((is_sound & follows_fast).any())
        self._early += int((times > wall + _EARLY).sum())
        self._fast = int(times[~is_sound].max(initial=self._fast))

    def _admit_undated(self, edges: pa.Table, wall: int) -> pa.Table:
        if not len(edges):
            return edges
        if not self._undated_run:
            self._undated_since = wall
        self._undated_run += len(edges["offset"].unique())
        has_lasted = not len(self._previous) or wall - self._undated_since >= self.patience
        if self._undated_run >= _UNDATED_RUN and has_lasted:
            self._undated_since = 0  # so the rest of the run need not wait
        elif edges["time"].to_numpy().max() > self._expected(wall) + self._step:
            self._undated.add(edges)
            return edges[:0]
        self._follow(edges, wall)
        return pa.concat_tables([self._undated.take_after(_NEVER), edges])

    def _no_later(self, edges: pa.Table, limits: Times | int) -> pa.Table:
        """Edges that are over a step past their limit get it as their time."""
        times = edges["time"].to_numpy()
        is_far = times - self._step > limits
        self._redated += int(is_far.sum())
        return with_times(edges, np.where(is_far, limits, times))
