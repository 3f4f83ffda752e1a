"""Global aggregation: a pair weighs the sum of all that was ever added to it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Written, kernel
from graphtide.models.graph.additions import Additions, Batch
from graphtide.models.graph.pairs import PairTable
from graphtide.models.state import Later, State

# The first step of a pair from stored state that has none. No later minimum replaces it.
UNKNOWN_STEP = -(2**62)


class Change(NamedTuple):
    """Distinct pairs whose stored weights changed. A weight of 0 means that there is no edge."""

    keys: Ints
    before: Floats
    after: Floats


class Totals:
    """Keeps the weight of each pair. The window and decay add forgetting to it."""

    COLUMNS: ClassVar[Mapping[str, DTypeLike]] = {}

    def __init__(self, reach: int) -> None:
        """`reach` is for how many steps it keeps the additions."""
        self.reach = reach
        self.pairs = self._new_table()
        self.additions = Additions()
        self.scale = 1.0  # a true weight is the stored one times this
        self.rebases = 0  # how often all stored weights were rescaled

    def keeps(self, step: int) -> bool:
        """Whether an edge of this step would still be in the graph."""
        return True

    def advance(self, step: int) -> Iterator[Change]:
        """Move on to `step`, and yield what that takes from the pairs."""
        self._drop_additions(step - self.reach + 1)
        return iter(())

    def limit_events(self, most: int) -> None:
        """Forget the single events of the oldest steps, until no more than so many are known."""
        self.additions.limit_events(most)
        self._drop_additions(self.additions.timed_from)

    def change_span(self, span: float, step: int | None) -> Iterator[Change]:
        """Take another window or half-life, in steps, at `step`. Yields as `advance` does."""
        return iter(())

    def add(self, batch: Batch) -> Change:
        if batch.step >= self.additions.timed_from:
            self.additions.add(batch)
        return self._sum_in(batch)

    def remove(self, keys: Ints, spared: Sequence[Batch] = ()) -> Change:
        """Delete pairs that have a weight, but for some of their additions.

        Those are added again, since subtracting the others would leave their rounding behind.
        """
        self.additions.undo(keys)
        rows = self.pairs.find(keys)
        before, self.pairs.weights[rows] = self.pairs.weights[rows], 0
        for column in self.pairs.columns.values():
            column[rows] = 0
        for batch in spared:
            if self.keeps(batch.step):
                self.add(batch)
        return Change(keys, before, self.pairs.weights[rows])

    def state(self) -> tuple[Later, State]:
        """Keys, and all else that is needed to carry on."""
        self.pairs.merge()
        size, (added, additions) = self.pairs.size, self.additions.state()
        additions["rows"] = self.pairs.find(added()).astype(np.int32)
        # A row's key never changes in place.
        keys, weights = self.pairs.keys[:size], self.pairs.weights[:size]
        return lambda: keys, {"weights": weights, "additions": additions}

    def restore(self, keys: Ints, state: State) -> None:
        self.pairs, self.additions = self._new_table(), Additions()
        rows = self.pairs.add(keys)
        self.pairs.weights[rows] = state["weights"]
        for name in self.COLUMNS:
            self.pairs.columns[name][rows] = state[name]
        self.pairs.merge()
        self.additions.restore(keys[state["additions"]["rows"]], state["additions"])

    @property
    def first_steps(self) -> Ints:
        """By row, the earliest step of the pair since it last had no weight. Not a copy."""
        return self.pairs.columns["first"][: self.pairs.size]

    def _new_table(self) -> PairTable:
        return PairTable({**self.COLUMNS, "first": np.int64})

    def _sum_in(self, batch: Batch) -> Change:
        rows, before = self._enter(batch.keys, batch.step)
        self.pairs.weights[rows] = after = before + batch.weights
        return Change(batch.keys, before, after)

    def _drop_additions(self, before: int) -> None:
        for _ in self.additions.take_before(before):
            pass
        self.additions.forget_events(before)

    def _enter(self, keys: Ints, step: int) -> tuple[Ints, Floats]:
        """The rows and present weights of pairs that are about to get edges of `step`."""
        pairs = self.pairs
        rows, before = pairs.add(keys), np.empty(len(keys))
        enter_rows(rows, step, pairs.weights, pairs.columns["first"], before)
        return rows, before


@kernel
def enter_rows(
    rows: Ints, step: int, weights: Floats, first_steps: Written[Ints], before: Written[Floats]
) -> None:
    for at, row in enumerate(rows):
        before[at] = weights[row]
        if weights[row] == 0 or first_steps[row] > step:
            first_steps[row] = step
