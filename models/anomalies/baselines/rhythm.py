"""What the same time of day or week held before."""

import math
from collections.abc import Callable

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
        self._memory = int(self._weeks[-1]) + 2  # slots
        # A row only for each slot that held something, so that a tiny graph stays cheap.
        self._slots: Ints = np.zeros(0, np.int64)
        self._counts = np.zeros((0, series))  # NaN is unknown
        self._known_from = np.zeros(series, np.int64)  # by series, the first slot
        self.slot: int | None = None
        self.current = np.full(series, np.nan)  # the owner adds to this in place

    def slot_of(self, step: int) -> int:
        return int(step * self._step_seconds // self._slot_seconds)

    def first_step(self, slot: int) -> int:
        return math.ceil(slot * self.slot_steps)

    def turn_to(self, slot: int, is_unknown: Callable[[int], bool] | None = None) -> None:
        """Close the current slot. The first one is unknown, as it was not seen whole.

        Slots that are skipped held nothing, but for those of which `is_unknown` holds.
        """
        if self.slot is None:
            self._known_from[:] = slot
        else:
            rows = {self.slot: self.current} if self.current.any() else {}
            if is_unknown:
                skipped = range(max(self.slot + 1, slot - self._memory), slot)
                unknown = np.full_like(self.current, np.nan)
                rows |= dict.fromkeys(filter(is_unknown, skipped), unknown)
            if rows:
                kept = self._slots >= slot - self._memory
                self._slots = np.append(self._slots[kept], list(rows))
                self._counts = np.vstack((self._counts[kept], *rows.values()))
            self.current = np.zeros_like(self.current)
        self.slot = slot

    def forget(self, series: int) -> None:
        self._known_from[series], self.current[series] = self.slot or 0, np.nan

    def remembered(self, series: int) -> dict[int, float]:
        """The count of each past slot that is known, oldest first."""
        slots = np.arange(-self._memory, 0) + (self.slot or 0)
        counts = self._counts_in(slots, slice(series, series + 1))[:, 0]
        known = ~np.isnan(counts)
        return dict(zip(slots[known].tolist(), counts[known].tolist(), strict=True))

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
        lowest: Floats = self._counts_in(earlier, series).min(axis=0)
        return lowest

    def _counts_in(self, slots: Ints, series: slice) -> Floats:
        """With a last axis for the series."""
        counts = np.where(slots[..., None] < self._known_from[series], np.nan, 0.0)
        if len(self._slots):
            rows = self._slots[:-1].searchsorted(slots)
            held = self._slots[rows] == slots
            counts[held] += self._counts[rows[held], series]
        counts[slots >= (-np.inf if self.slot is None else self.slot)] = np.nan
        return counts

    def state(self) -> State:
        return {
            "slots": self._slots,
            "counts": self._counts,
            "known_from": self._known_from,
            "slot": self.slot,
            "current": self.current,
        }

    def restore(self, state: State) -> None:
        self.slot, self.current = state["slot"], state["current"]
        if "slots" in state:
            self._slots, self._counts = state["slots"], state["counts"]
            self._known_from = state["known_from"]
        elif self.slot is not None:  # format 1 has a ring with a row for every slot
            self._slots = np.arange(self.slot - self._memory, self.slot)
            self._counts = state["counts"][self._slots % self._memory]
            self._known_from[:] = self._slots[0]
