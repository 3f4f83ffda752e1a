"""The edges of one step, as every model receives them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.ids import Ids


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

    def __len__(self) -> int:
        return len(self.weights)

    def only(self, rows: Bools) -> "StepEdges":
        columns = self.sources, self.targets, self.weights, self.counts, self.removed
        return StepEdges(self.step, *(column[rows] for column in columns))  # type: ignore[arg-type]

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
