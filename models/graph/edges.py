"""The edges of one step, as every model receives them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.ids import Ids

LONG_AGO = -(2**62)  # a step before all others
_MANY = 100


class Events(NamedTuple):
    """The single edges behind summed rows, row after row. A late removal may fall between two."""

    counts: NDArray[np.integer[Any]]  # by row
    times: NDArray[np.integer[Any]]  # since the start of the step
    weights: Floats

    @classmethod
    def at_start(cls, weights: Floats) -> "Events":
        """For rows whose times are not known."""
        return cls(np.ones(len(weights), np.uint8), np.zeros(len(weights), np.uint8), weights)

    def only(self, rows: Bools) -> "Events":
        kept = np.repeat(rows, self.counts)
        return Events(self.counts[rows], self.times[kept], self.weights[kept])

    def since(self, times: Ints) -> tuple["Events", Floats]:
        """Those at or after their row's time, and each row's sum, from its lightest event up."""
        size = len(self.counts)
        kept = self.times >= np.repeat(times, self.counts)
        rows, weights = np.repeat(np.arange(size), self.counts)[kept], self.weights[kept]
        sums = np.bincount(rows, weights[np.lexsort((weights, rows))], size).astype(np.float64)
        return Events(np.bincount(rows, minlength=size), self.times[kept], weights), sums

    def packed(self, sums: Floats) -> "Events":
        """The same in little memory, to be kept. Every row must have an event."""
        if len(self.times) == len(sums):
            return Events(np.ones(len(sums), np.uint8), self.times.copy(), sums)
        counts = compact(self.counts.astype(np.int32))
        return Events(counts, self.times.copy(), compact(self.weights.copy()))


def compact(values: NDArray[Any]) -> NDArray[Any]:
    """Many values in a byte each, if that holds them exactly, as it does most counts."""
    if len(values) < _MANY or values.max() > 255:
        return values
    return small if ((small := values.astype(np.uint8)) == values).all() else values


@dataclass(frozen=True, slots=True)
class StepEdges:
    """What happened to each pair in one step: a row per pair, sorted by source id, then target id.

    The order does not depend on how the events arrived, so neither does any result. In an
    undirected graph the smaller id is the source.
    """

    step: int  # steps since the Unix epoch
    sources: Ids
    targets: Ids
    weights: Floats  # the sum of what was added after the pair's last removal; may be 0
    counts: Ints  # how many events that sum holds
    removed: Bools  # the pair was deleted, with all its history, before `weights` was added
    # Without these, all of it counts as of the step's start.
    events: Events | None = None
    removed_at: Ints | None = None  # the time of the last removal, since the start of the step
    kept: Callable[[str, str], dict[str, list[str]]] | None = None  # a pair's values of own fields

    def __len__(self) -> int:
        return len(self.weights)

    def only(self, rows: Bools) -> "StepEdges":
        return StepEdges(
            self.step,
            self.sources[rows],
            self.targets[rows],
            self.weights[rows],
            self.counts[rows],
            self.removed[rows],
            self.events and self.events.only(rows),
            None if self.removed_at is None else self.removed_at[rows],
            self.kept,
        )

    @classmethod
    def of(
        cls,
        step: int,
        sources: Iterable[str],
        targets: Iterable[str],
        weights: Iterable[float] | None = None,
        *,
        undirected: bool = False,
    ) -> Self:
        """Sum and sort additions that come in any order. Weights default to 1."""
        ends = np.array([list(sources), list(targets)], dtype=object)
        names = np.array(sorted(set(ends.ravel().tolist())), dtype=object)
        number = dict(zip(names.tolist(), range(len(names)), strict=True))
        codes = np.fromiter(map(number.get, ends.ravel().tolist()), np.int64).reshape(2, -1)
        first, second = np.sort(codes, axis=0) if undirected else codes
        keys, pair, counts = np.unique(
            first << 32 | second, return_inverse=True, return_counts=True
        )
        added = np.ones(len(pair)) if weights is None else np.fromiter(weights, np.float64)
        sums = np.bincount(pair, added).astype(np.float64)
        removed = np.zeros(len(keys), dtype=np.bool_)
        ids = Ids.of(names)
        return cls(step, ids[keys >> 32], ids[keys & 0xFFFF_FFFF], sums, counts, removed)
