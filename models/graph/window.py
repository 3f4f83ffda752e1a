"""A sliding window: a pair weighs what was added to it in the last few steps."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.growth import grown
from graphtide.models.graph.kernels.totals import add_to_window, subtract_from_window
from graphtide.models.graph.keys import KeyTable
from graphtide.models.graph.totals import Change, Totals
from graphtide.models.state import State

_FEW_REMOVALS = 64


class _Batch(NamedTuple):
    step: int
    serial: int
    keys: Ints
    weights: Floats


class _Removals:
    """For each pair that was removed, the serial of the last batch before that."""

    def __init__(self) -> None:
        self.latest = 0
        self._keys = KeyTable()
        self._serials: Ints = np.zeros(0, np.int64)
        self._prune_at = 0

    def note(self, keys: Ints, serial: int, standing: Iterable[int]) -> None:
        """`standing` are the serials of the batches that have not expired."""
        if self._keys.size > self._prune_at:
            (rows,) = (self._serials[: self._keys.size] >= min(standing, default=serial)).nonzero()
            old, self._keys, self._serials = self._keys, KeyTable(), self._serials[rows]
            self._keys.add(old.keys[rows])
            self._prune_at = 2 * len(rows) + _FEW_REMOVALS
        rows = self._keys.add(keys)
        self._serials = grown(self._serials, self._keys.size)
        self._serials[rows] = self.latest = serial

    def serials_of(self, keys: Ints) -> Ints:
        """0 for a pair that was not removed."""
        rows = self._keys.find(keys)
        return np.where(rows < 0, 0, self._serials[rows])


class Window(Totals):
    """Keeps each batch of additions until it expires, and then subtracts it.

    A pair goes by its count of additions, since subtracting floats leaves ghosts. Sums carry
    their rounding error along, so a light addition outlives a heavy one unharmed.
    """

    COLUMNS: ClassVar[Mapping[str, DTypeLike]] = {
        "additions": np.int32,
        "rounding": np.float64,
        "peak": np.int16,  # the highest binary exponent that the weight has had
    }

    def __init__(self, steps: int) -> None:
        super().__init__()
        self._steps = steps
        self._expired = -(2**62)  # the newest step that has left
        self._batches: list[_Batch] = []  # a heap
        self._serial = 0
        self._removals = _Removals()

    def keeps(self, step: int) -> bool:
        return step > self._expired

    def advance(self, step: int) -> Iterator[Change]:
        self._expired = step - self._steps
        while self._batches and self._batches[0].step <= self._expired:
            rows, weights = self._standing(heapq.heappop(self._batches))
            if len(rows):
                yield self._subtract(rows, weights)

    def change_span(self, span: float, step: int | None) -> Iterator[Change]:
        self._steps = int(span)
        if step is not None:
            yield from self.advance(step)

    def add(self, keys: Ints, weights: Floats, step: int) -> Change:
        self._serial += 1
        heapq.heappush(self._batches, _Batch(step, self._serial, keys, weights))
        rows, before = self._enter(keys, step)
        columns, after = self.pairs.columns, np.empty(len(keys))
        add_to_window(
            rows, weights, self.pairs.weights, columns["rounding"],
            columns["additions"], columns["peak"], after,
        )  # fmt: skip
        return Change(keys, before, after)

    def remove(self, keys: Ints) -> Change:
        self._removals.note(keys, self._serial, (batch.serial for batch in self._batches))
        return super().remove(keys)

    def state(self) -> tuple[Ints, State]:
        batches = sorted(self._batches)
        rows, weights, sizes = self._all_standing(batches)
        steps = np.array([batch.step for batch in batches], dtype=np.int64)
        return self.pairs.keys[rows], {"weights": weights, "steps": steps, "sizes": sizes}

    def restore(self, keys: Ints, state: State) -> None:
        self.pairs, self._batches, self._removals = self._new_table(), [], _Removals()
        ends = np.cumsum(state["sizes"]).tolist()
        for step, start, end in zip(state["steps"].tolist(), [0, *ends], ends, strict=False):
            if end > start:
                self.add(keys[start:end].copy(), state["weights"][start:end].copy(), step)
                self.pairs.tidy(alive=self.pairs.size)

    def _standing(self, batch: _Batch) -> tuple[Ints, Floats]:
        """The rows and weights of the batch's additions that no removal has undone."""
        if batch.serial > self._removals.latest:
            return self.pairs.find(batch.keys), batch.weights
        kept = self._removals.serials_of(batch.keys) < batch.serial
        return self.pairs.find(batch.keys[kept]), batch.weights[kept]

    def _all_standing(self, batches: list[_Batch]) -> tuple[Ints, Floats, Ints]:
        standing = [self._standing(batch) for batch in batches]
        return (
            np.concatenate([np.zeros(0, dtype=np.int64), *(rows for rows, _ in standing)]),
            np.concatenate([np.zeros(0), *(weights for _, weights in standing)]),
            np.array([len(rows) for rows, _ in standing], dtype=np.int64),
        )

    def _subtract(self, rows: Ints, weights: Floats) -> Change:
        pairs, columns = self.pairs, self.pairs.columns
        before, after = np.empty(len(rows)), np.empty(len(rows))
        any_lost = subtract_from_window(
            rows, weights, pairs.weights, columns["rounding"], columns["additions"],
            columns["peak"], before, after,
        )  # fmt: skip
        if any_lost:  # to cancellation, so they are summed afresh
            lost = np.isnan(after)
            all_rows, all_weights, _ = self._all_standing(sorted(self._batches))
            after[lost] = pairs.weights[rows[lost]] = np.bincount(all_rows, all_weights)[rows[lost]]
            columns["rounding"][rows[lost]] = 0
            columns["peak"][rows[lost]] = np.frexp(after[lost])[1]
        return Change(pairs.keys[rows], before, after)
