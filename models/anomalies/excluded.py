"""What baselines saw and would not learn. It serves words and queries, and never a score."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.age import SPANS
from graphtide.models.anomalies.slots import Rows, SlotTable
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State, loaded, saved

_EXCLUSION = np.dtype(
    [
        ("step", np.int64),
        ("sums", np.float64, SPANS),  # what was kept out of each, as of that step
        ("highs", np.float64, SPANS),  # the highest sum that ever stood out
        ("earlier", np.float64, SPANS),  # the highest before the last run of such steps
    ]
)


class Excluded:
    """Few ever stand out, so only those have a row, with a column for each feature."""

    def __init__(self, slots: SlotTable, features: int) -> None:
        self._slots, self._age = slots, slots.age
        self._row_of = slots.new_array(np.int32)  # 0 for the others, whose row stays empty
        self._rows, self._size = np.zeros((1, features), _EXCLUSION), 1

    def add(self, rows: Rows, columns: Ints, scores: NDArray[np.void], step: int) -> None:
        """Each of these rows stood out by the feature in that column, and has been learnt."""
        places = self._rows_for(rows["slot"]), columns
        known, steps = self._rows[places], step - np.minimum(rows["elapsed"], 0)
        left = self._left(known, steps)
        known["earlier"] = self._earlier(known, steps)
        known["highs"] = np.maximum(known["highs"], scores["observed"] + left)
        known["step"], known["sums"] = steps, left + scores["excluded"]
        self._rows[places] = known

    def left(self, slot: int, column: int, step: int) -> Floats:
        """By span, what has not leaked away by `step`."""
        return self._left(self._rows[self._row_of.rows[slot], column], step)

    def earlier_highs(self, slot: int, column: int, step: int) -> Floats:
        """By span, the highest sum that stood out, apart from what goes on at `step`."""
        return self._earlier(self._rows[self._row_of.rows[slot], column], step)

    def freeze(self) -> Self:
        frozen = copy.copy(self)
        frozen._age, frozen._rows = copy.copy(self._age), self._rows[: self._size].copy()
        frozen._row_of = copy.copy(self._row_of)
        frozen._row_of.replace(self._row_of.rows.copy())
        return frozen

    def state_of(self, column: int) -> State:
        slots = np.flatnonzero(self._row_of.rows)
        known = self._rows[self._row_of.rows[slots], column]
        has_any = known["highs"].any(axis=1)
        return {"slots": slots[has_any], **saved(known[has_any])} if has_any.any() else {}

    def restore_to(self, column: int, state: State) -> None:
        self._row_of.resize(len(self._slots))
        if state:
            rows = self._rows_for(state["slots"])
            self._rows[rows, column] = loaded(state, self._rows)

    def _rows_for(self, slots: Ints) -> Ints:
        row_of = self._row_of.rows
        new = np.unique(slots[row_of[slots] == 0])
        if self._size + len(new) > len(self._rows):  # the rows of forgotten slots stay behind
            held = np.flatnonzero(row_of)
            old, self._size = self._rows, 1 + len(held)
            self._rows = np.zeros((2 * (self._size + len(new)), old.shape[1]), _EXCLUSION)
            self._rows[1 : self._size], row_of[held] = old[row_of[held]], np.arange(1, self._size)
        row_of[new] = self._size + np.arange(len(new))
        self._size += len(new)
        rows: Ints = row_of[slots]
        return rows

    def _left(self, known: Any, steps: Any) -> Floats:
        elapsed = np.maximum(steps - known["step"], 0)[..., np.newaxis]
        left: Floats = known["sums"] * (1 - 1 / np.array(self._age.span_steps)) ** elapsed
        return left

    def _earlier(self, known: Any, steps: Any) -> Floats:
        is_over = steps - known["step"] > self._age.hour_steps
        highs: Floats = np.where(is_over[..., np.newaxis], known["highs"], known["earlier"])
        return highs
