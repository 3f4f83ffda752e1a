"""Decay: every weight halves in a half-life."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from graphtide.models.arrays import Ints
from graphtide.models.graph.additions import Batch
from graphtide.models.graph.edges import LONG_AGO
from graphtide.models.graph.totals import Change, Totals
from graphtide.models.state import Later, State

# A pair goes once its newest event is this many half-lives old, at 1e-12 of its weight then.
FADED_HALF_LIVES = 40
_REBASE_HALF_LIVES = 128


class Decay(Totals):
    """Stores weights as of an `origin` step, so that a step changes only `scale`.

    Faded pairs go in one sweep each half-life. Sweeps are aligned to step 0, so what the graph
    holds at a step does not depend on the steps by which it got there.
    """

    COLUMNS: ClassVar[Mapping[str, DTypeLike]] = {"newest": np.int64}

    def __init__(self, half_life: float, reach: int) -> None:
        super().__init__(reach)
        self._half_life = half_life
        self._origin: int | None = None
        self._faded = LONG_AGO  # the newest step that has been swept

    def keeps(self, step: int) -> bool:
        return step > self._faded

    def advance(self, step: int) -> Iterator[Change]:
        yield from super().advance(step)
        yield from self._sweep(step)
        if self._origin is None:
            self._origin = step
        self.scale = 2.0 ** ((self._origin - step) / self._half_life)
        if self.scale < 2.0**-_REBASE_HALF_LIVES:
            self._rebase(step)

    def change_span(self, span: float, step: int | None) -> Iterator[Change]:
        before, self._half_life = self._half_life, span
        if step is None or span == before:
            return
        # Each pair keeps its age in half-lives, so that none goes before it has faded.
        newest = self.pairs.columns["newest"]
        newest[:] = step - np.floor((step - newest) * (span / before)).clip(max=-LONG_AGO)
        self._faded = LONG_AGO
        yield from self._sweep(step)
        self._rebase(step)

    def state(self) -> tuple[Later, State]:
        keys, state = super().state()
        newest = self.pairs.columns["newest"][: self.pairs.size]
        return keys, state | {"newest": newest, "origin": self._origin}

    def restore(self, keys: Ints, state: State) -> None:
        super().restore(keys, state)
        self._origin = state["origin"]

    def _sum_in(self, batch: Batch) -> Change:
        assert self._origin is not None
        step, keys, weights, _ = batch
        rows, before = self._enter(keys, step)
        newest = self.pairs.columns["newest"]
        after = before + weights * 2.0 ** ((step - self._origin) / self._half_life)
        self.pairs.weights[rows] = after
        newest[rows] = np.where(before > 0, np.maximum(newest[rows], step), step)
        return Change(keys, before, after)

    def _sweep(self, step: int) -> Iterator[Change]:
        swept_at = step - step % math.ceil(self._half_life)
        faded = swept_at - math.ceil(FADED_HALF_LIVES * self._half_life)
        if faded > self._faded:
            self._faded = faded
            old = self.pairs.columns["newest"] <= faded
            (rows,) = (old & (self.pairs.weights > 0)).nonzero()
            if len(rows):
                yield self.remove(self.pairs.keys[rows])

    def _rebase(self, step: int) -> None:
        self.pairs.weights *= self.scale
        self._origin, self.scale = step, 1.0
        self.rebases += 1
