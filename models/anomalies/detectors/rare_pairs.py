"""The pairs that seldom met and were lately active, among which `dense` looks for a group."""

import numpy as np

from graphtide.models.anomalies.baselines.clock import SPAN_STEPS, Clock
from graphtide.models.anomalies.detectors.kernels.dense import RARE_PAIR, Rare
from graphtide.models.arrays import Ints
from graphtide.models.graph.growth import grown
from graphtide.models.state import State

SHORT, LONG = map(int, SPAN_STEPS[1:])
MAX_OLD = 50_000  # pairs from before the short span


class RarePairs:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._pairs, self._size = np.zeros(0, RARE_PAIR), 0
        self._late_step: int | None = None
        self._trimmed = 0  # the step

    def room_for(self, count: int) -> Rare:
        """Where to write up to so many. Then call `add`."""
        if self._size + count > len(self._pairs):
            self._pairs = grown(self._pairs, self._size + count)
        return self._pairs[self._size :]

    def add(self, count: int, late_step: int | None) -> None:
        self._size += count
        if late_step is not None:
            self._late_step = late_step
        if self._clock.latest >= self._trimmed + SHORT or self._size > 8 * MAX_OLD:
            self._trim()

    @property
    def all(self) -> Rare:
        return self._pairs[: self._size]

    def within(self, span: int, last: int) -> Ints:
        """The places of the pairs of the span that ends with the step `last`."""
        steps = self.all["step"]
        return np.flatnonzero((last - span < steps) & (steps <= last))

    def tell(self, places: Ints, told: int) -> None:
        self._pairs["told"][places] = np.maximum(self._pairs["told"][places], told)

    def renumber(self, survivors: Ints) -> None:
        pairs = self.all
        pairs = pairs[np.isin(pairs["source"], survivors) & np.isin(pairs["target"], survivors)]
        for end in ("source", "target"):
            pairs[end] = survivors.searchsorted(pairs[end])
        self._pairs, self._size = pairs, len(pairs)

    def _trim(self) -> None:
        """Keeps the steps within reach of the newest, and of the last that had late edges."""
        pairs, self._trimmed = self.all, self._clock.latest
        ages = self._trimmed - pairs["step"]
        kept = ages < SHORT
        kept[np.flatnonzero(~kept & (ages < LONG))[-MAX_OLD:]] = True
        if self._late_step is not None:
            kept |= abs(pairs["step"] - self._late_step) < SHORT
        self._size = int(kept.sum())
        self._pairs[: self._size] = pairs[kept]

    def state(self) -> State:
        pairs = self.all
        columns = {name: pairs[name].copy() for name in RARE_PAIR.names or ()}
        return {"rare": columns, "late_step": self._late_step, "trimmed": self._trimmed}

    def restore(self, state: State) -> None:
        if "rare" in state:
            rows = list(zip(*(state["rare"][name] for name in RARE_PAIR.names or ()), strict=True))
        else:  # format 1 has the pairs by step, and not their novelty
            rows = [(step, *pair, 0.5, 0) for step, pairs in state["recent"] for pair in pairs.T]
        self._pairs, self._size = np.array(rows, RARE_PAIR), len(rows)
        self._late_step, self._trimmed = state.get("late_step"), state.get("trimmed", 0)
