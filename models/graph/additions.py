"""What was added to the pairs lately, step by step.

A window subtracts these as they expire. A late removal looks here for what is newer than itself.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.edges import LONG_AGO, Events, compact
from graphtide.models.graph.growth import grown
from graphtide.models.graph.keys import KeyTable
from graphtide.models.state import Later, State

_FEW_PAIRS = 64


class Batch(NamedTuple):
    """Distinct pairs, and what they gained in one step. Late edges make further batches of it."""

    step: int
    keys: Ints
    weights: Floats  # bytes, while it is kept, if they will do
    events: Events | None  # None in the steps before `Additions.timed_from`

    def only(self, rows: Bools) -> "Batch":
        events = self.events and self.events.only(rows)
        return Batch(self.step, self.keys[rows], self.weights[rows], events)


class Additions:
    def __init__(self) -> None:
        self.timed_from = LONG_AGO  # the first step of which the single events are known
        self._steps: list[int] = []  # in order
        self._batches: dict[int, list[tuple[int, Batch]]] = {}  # by step, each with its serial
        self._serial = 0
        self._undone = _Undone()
        # By step. Removals do not lower it, so it is the same after a restore.
        self._event_counts: dict[int, int] = {}
        self._event_count = 0

    def add(self, batch: Batch) -> None:
        step, weights, events = batch.step, compact(batch.weights), None
        if batch.events and step >= self.timed_from:
            events = batch.events.packed(weights)
            self._event_counts[step] = self._event_counts.get(step, 0) + len(events.times)
            self._event_count += len(events.times)
        if step not in self._batches:
            insort(self._steps, step)
        self._serial += 1
        kept = Batch(step, batch.keys, weights, events)
        self._batches.setdefault(step, []).append((self._serial, kept))

    def undo(self, keys: Ints) -> None:
        """All that these pairs have had so far is gone."""
        if self._undone.is_due:
            oldest = (batches[0][0] for batches in self._batches.values())
            self._undone.prune(min(oldest, default=self._serial))
        self._undone.note(keys, self._serial)

    def since(self, step: int = LONG_AGO) -> Iterator[Batch]:
        """Oldest first, without what has been undone."""
        for each in self._steps[bisect_left(self._steps, step) :]:
            for serial, batch in self._batches[each]:
                yield self._undone.without(serial, batch)

    def after(self, step: int, keys: Ints, times: Ints) -> list[Batch]:
        """What these pairs have gained since their times in that step."""
        wanted, found = KeyTable(), []
        wanted.add(keys)
        for batch in self.since(step):
            places = wanted.find(batch.keys)
            if batch.events and (rows := places >= 0).any():
                first_times = (times[places[rows]] + 1) * (batch.step == step)
                events, sums = batch.events.only(rows).since(first_times)
                if sums.any():
                    found.append(Batch(batch.step, batch.keys[rows], sums, events).only(sums > 0))
        return found

    def take_before(self, step: int) -> Iterator[Batch]:
        """Each leaves as it is read."""
        while self._steps and (oldest := self._steps[0]) < step:
            serial, batch = self._batches[oldest].pop(0)
            if not self._batches[oldest]:
                del self._batches[oldest], self._steps[0]
                self._event_count -= self._event_counts.pop(oldest, 0)
            yield self._undone.without(serial, batch)

    def forget_events(self, before: int) -> None:
        """Keep only the sums of the steps before that one."""
        if before <= self.timed_from:
            return
        low, high = bisect_left(self._steps, self.timed_from), bisect_left(self._steps, before)
        for step in self._steps[low:high]:
            self._event_count -= self._event_counts.pop(step, 0)
            self._batches[step] = [(n, b._replace(events=None)) for n, b in self._batches[step]]
        self.timed_from = before

    def limit_events(self, most: int) -> None:
        while self._event_count > most:
            self.forget_events(self._steps[bisect_left(self._steps, self.timed_from)] + 1)

    def state(self) -> tuple[Later, State]:
        """The keys apart, since whoever stores them numbers the nodes anew."""
        batches = list(self.since())  # they never change, so they can be joined later
        timed = [batch.events for batch in batches if batch.events]
        return partial(_joined, np.int64, [batch.keys for batch in batches]), {
            "steps": np.array([batch.step for batch in batches], np.int64),
            "sizes": np.array([len(batch.keys) for batch in batches], np.int64),
            "weights": partial(_joined, np.uint8, [batch.weights for batch in batches]),
            "timed_from": self.timed_from,
            "event_counts": np.array(sorted(self._event_counts.items()), np.int64).reshape(-1, 2),
            "counts": partial(_joined, np.uint8, [events.counts for events in timed]),
            "times": partial(_joined, np.uint8, [events.times for events in timed]),
            "repeats": partial(_repeats, timed),
        }

    def restore(self, keys: Ints, state: State) -> None:
        self.timed_from, counts = state["timed_from"], state["counts"]
        sums = state["weights"].astype(np.float64)
        untimed = len(keys) - len(counts)  # rows, which come first
        weights = np.repeat(sums[untimed:], counts)
        weights[np.repeat(counts > 1, counts)] = state["repeats"]
        done = 0
        bounds = pairwise([0, *np.cumsum(state["sizes"]).tolist()])
        for step, (start, end) in zip(state["steps"].tolist(), bounds, strict=True):
            events = None
            if step >= self.timed_from:
                own = counts[start - untimed : end - untimed]
                span = slice(done, done := done + int(own.sum()))
                events = Events(own, state["times"][span], weights[span])
            self.add(Batch(step, keys[start:end].copy(), sums[start:end].copy(), events))
        self._event_counts = dict(state["event_counts"].tolist())
        self._event_count = sum(self._event_counts.values())


def _joined(least: DTypeLike, parts: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, least), *parts])


def _repeats(timed: list[Events]) -> NDArray[Any]:
    """The weights of the events that share a row. A lone one weighs its row's sum."""
    counts = _joined(np.uint8, [events.counts for events in timed])
    weights = _joined(np.uint8, [events.weights for events in timed])
    return weights.compress(np.repeat(counts > 1, counts))


class _Undone:
    """For each pair that was removed, the serial of the last batch before that.

    So a removal need not look through the batches.
    """

    def __init__(self) -> None:
        self._keys = KeyTable()
        self._serials: Ints = np.zeros(0, np.int64)
        self._latest = 0
        self._prune_at = 0

    @property
    def is_due(self) -> bool:
        return self._keys.size > self._prune_at

    def prune(self, oldest_serial: int) -> None:
        (rows,) = (self._serials[: self._keys.size] >= oldest_serial).nonzero()
        old, self._keys, self._serials = self._keys, KeyTable(), self._serials[rows]
        self._keys.add(old.keys[rows])
        self._prune_at = 2 * len(rows) + _FEW_PAIRS

    def note(self, keys: Ints, serial: int) -> None:
        rows = self._keys.add(keys)
        self._serials = grown(self._serials, self._keys.size)
        self._serials[rows] = self._latest = serial

    def without(self, serial: int, batch: Batch) -> Batch:
        if serial > self._latest:
            return batch
        rows = self._keys.find(batch.keys)
        stands = (rows < 0) | (self._serials[rows] < serial)
        return batch if stands.all() else batch.only(stands)
