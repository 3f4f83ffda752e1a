"""What the same time of day or week held before."""

import numpy as np

from graphtide.models.anomalies.baselines.clock import DAY, HOUR, WEEK
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State

WEEKS = 4
DAYS = 3

# An expectation is scaled down by how little it can know. Past days know nothing of weekends.
TRUST_WEEKS, TRUST_WEEK, TRUST_DAYS = 1.0, 0.6, 0.25


class Rhythm:
    """Counts for several series, by slot: an hour, or one step if that is longer."""

    def __init__(self, step_seconds: float, series: int) -> None:
        self._step_seconds, self._slot_seconds = step_seconds, max(step_seconds, HOUR)
        self.slot_steps = self._slot_seconds / step_seconds
        self.day = max(round(DAY / self._slot_seconds), 1)  # in slots
        weeks = np.arange(1, WEEKS + 1)
        self._weeks = np.maximum(np.rint(weeks * WEEK / self._slot_seconds).astype(int), weeks)
        self._days = self.day * np.arange(1, DAYS + 1)
        # Habits wander, and clocks change in spring, so the slots either side count too.
        self._beside = np.array([-1, 0, 1] if self._slot_seconds <= 3 * HOUR else [0])
        self._counts = np.full((self._weeks[-1] + 2, series), np.nan)  # a ring; NaN is unknown
        self.slot: int | None = None
        self.current = np.full(series, np.nan)  # the owner adds to this in place

    def slot_of(self, step: int) -> int:
        return int(step * self._step_seconds // self._slot_seconds)

    def first_step(self, slot: int) -> int:
        return int(np.ceil(slot * self.slot_steps))

    def turn_to(self, slot: int) -> None:
        """Close the current slot. The first one is unknown, as it was not seen whole."""
        if self.slot is not None:
            size = len(self._counts)
            self._counts[self.slot % size] = self.current
            self._counts[np.arange(max(self.slot + 1, slot - size), slot) % size] = 0
            self.current = np.zeros_like(self.current)
        self.slot = slot

    def forget(self, series: int) -> None:
        self._counts[:, series] = self.current[series] = np.nan

    def remembered(self, series: int) -> dict[int, float]:
        """The count of each past slot that is known, oldest first."""
        size, now = len(self._counts), self.slot or 0
        counts = {slot: float(self._counts[slot % size, series]) for slot in range(now - size, now)}
        return {slot: count for slot, count in counts.items() if not np.isnan(count)}

    def expected(self, slots: Ints, series: slice) -> tuple[Floats, Floats]:
        """By slot and series: a low estimate of the count per step, or NaN, and trust in it."""
        weeks = np.sort(self._past(slots, self._weeks, series), axis=0)  # NaN sorts last
        known = np.isfinite(weeks).sum(axis=0)
        median = np.take_along_axis(weeks, np.maximum(known - 1, 0)[None] // 2, axis=0)[0]
        days = np.fmin.reduce(self._past(slots, self._days, series), axis=0)
        trust = np.array([TRUST_DAYS, TRUST_WEEK, TRUST_WEEKS])[np.minimum(known, 2)]
        return np.where(known > 0, median, days) / self.slot_steps, trust

    def _past(self, slots: Ints, lags: Ints, series: slice) -> Floats:
        earlier = slots - lags[:, None] + self._beside[:, None, None]
        counts = self._counts[earlier % len(self._counts), series]
        counts[earlier >= (self.slot or 0)] = np.nan
        lowest: Floats = counts.min(axis=0)
        return lowest

    def state(self) -> State:
        return {"counts": self._counts, "slot": self.slot, "current": self.current}

    def restore(self, state: State) -> None:
        self._counts, self.slot, self.current = state["counts"], state["slot"], state["current"]
