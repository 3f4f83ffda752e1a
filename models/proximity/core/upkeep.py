"""Ties a core matrix to a live graph: the changes that it has yet to take in, and its memory."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.pairs import unpack
from graphtide.models.proximity.core.batch import Batch
from graphtide.models.proximity.core.carried import Carried, Checked
from graphtide.models.proximity.core.changes import Changes, sorted_set
from graphtide.models.proximity.core.frozen import FrozenCore
from graphtide.models.proximity.core.inverse import HELD_RANK
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.core.single import single_updates
from graphtide.models.proximity.degrees import FixedDegrees
from graphtide.models.proximity.scores import Origin, SideScores
from graphtide.models.proximity.solvers.bipartite import BipartiteSolver


def most_columns(memory: int) -> int:
    """The largest core that fits in so many bytes, with its held-back corrections."""
    return (math.isqrt(HELD_RANK**2 + memory // 2) - HELD_RANK) // 2


class TrackedCore:
    """A core on the smaller side of a bipartite graph, built as the graph stands."""

    def __init__(
        self, graph: Graph, damping: float, fixed: FixedDegrees | None, memory: int
    ) -> None:
        self._graph, self._fixed, self._most_columns = graph, fixed, most_columns(memory)
        self._scale = graph.totals.scale
        self._on_sources = graph.sources.size < graph.targets.size
        self._outer, self._inner = (1, 0) if self._on_sources else (0, 1)
        weights = graph.matrix().T.tocsr() if self._on_sources else graph.matrix()
        self.matrix = CoreMatrix(weights, damping, self._degrees(slice(None), slice(None)))
        self.updates = 0
        self._carried: Carried | None = None  # answers for the graph that the matrix stands for
        self._waiting: list[Ints] = []
        self._waiting_count = 0
        self._batch: Batch | None = None

    @property
    def size(self) -> int:
        return self._graph.sides[self._inner].size

    def note(self, keys: Ints) -> None:
        """These pairs have changed."""
        self._waiting.append(keys)
        self._waiting_count += len(keys)
        self._batch = None
        # An array of its own takes the memory of 16 keys.
        if self._waiting_count + 16 * len(self._waiting) > 2 * self._most_waiting():
            self.backlog()

    def backlog(self) -> int:
        """How many distinct pairs have changed since the core was exact."""
        if len(self._waiting) > 1:
            self._waiting = [sorted_set(np.concatenate(self._waiting))]
            self._waiting_count = len(self._waiting[0])
        return self._waiting_count

    def useful(self) -> bool:
        """False once it is too large, on the wrong side, or too far from the graph to help."""
        if self.size > min(self._most_columns, 2 * self._graph.sides[self._outer].size + 64):
            return False
        if self._fixed and self._graph.totals.scale != self._scale:
            return False  # every weight has decayed against its fixed degree
        return len(self._waiting) > 1 or self._waiting_count <= self._most_waiting()

    def rank(self) -> int:
        """About that of the batch update which would make it exact, without preparing one."""
        self.backlog()
        ends = unpack(self._waiting[0])
        rows, columns = (len(sorted_set(ends[side])) for side in (self._outer, self._inner))
        return min(2 * min(rows, columns) if self._fixed else rows + columns, self.size)

    def _prepared(self) -> Batch:
        if self._batch is None:
            self._batch = Batch(self.matrix, self._changes())
        return self._batch

    def update(self, *, singly: bool) -> None:
        if not self._waiting:
            return
        changes = self._changes()
        carried, nodes = self._carried, self._graph.node_count
        following = carried.through(changes, nodes) if carried else nullcontext()
        # An update that rounding has ruined is found by the probes.
        with np.errstate(all="ignore"), following:
            if singly:
                single_updates(self.matrix, changes)
            else:
                (self._batch or Batch(self.matrix, changes)).apply()
        self._waiting, self._waiting_count, self._batch = [], 0, None
        self.updates += 1

    def carry(self, checked: Checked, solver: BipartiteSolver) -> None:
        """Keep these solutions up to date from now on, in place of any others."""
        self._carried = Carried(self.matrix, checked, solver, self._graph.node_count)

    def carries(self, origins: Sequence[Origin]) -> bool:
        """Whether it has their answers for the graph as it is, and as exact as is promised."""
        if self._waiting or not self._carried:
            return False
        return self._carried.holds(origins, self._graph.node_count)

    def answers(self, origins: Sequence[Origin]) -> Iterator[list[SideScores]]:
        assert self._carried
        return self._carried.answers(origins, self._graph)

    def proximities(self, sources: Ints, targets: Ints) -> Floats:
        """Of slots with edges, by an exact core. Q = (1 − c)(D − cW)⁻¹D has c D₁⁻¹MG in it."""
        assert not self._waiting
        matrix, damping = self.matrix, self.matrix.damping
        rows, columns = (targets, sources) if self._on_sources else (sources, targets)
        distinct, places = np.unique(rows, return_inverse=True)
        weights = matrix.rows.take(distinct, len(matrix.inverse))
        found = (1 - damping) * damping * matrix.inverse.entries(weights, places, columns)
        if not self._on_sources:
            found *= matrix.diagonal[columns] / matrix.row_degrees[rows]
        return found.clip(0)

    def frozen(self, *, scale: float | None = None) -> FrozenCore:
        """By slot and for stored weights; or, given their `scale`, for the graph's view."""
        self._reserve()
        difference = self._prepared().difference() if self._waiting else None
        present = self._graph.sides[self._inner].present()
        slots = np.flatnonzero(present) if scale else slice(self.size)
        factors = self.matrix.inverse.factors()
        return FrozenCore(factors, self._on_sources, difference, slots, scale or 1.0)

    def _most_waiting(self) -> int:
        return self._graph.edge_count // 4 + 1024

    def _reserve(self) -> None:
        self.matrix.reserve(self._graph.sides[self._outer].size, self.size, self._most_columns)

    def _changes(self) -> Changes:
        self._reserve()
        self.backlog()
        (keys,) = self._waiting
        ends = unpack(keys)
        rows, columns = ends[self._outer], ends[self._inner]
        weights = self._graph.totals.pairs.weights_of(keys)
        occupied = self._graph.sides[self._inner].present(columns)
        return Changes(rows, columns, weights, occupied, self._degrees(rows, columns))

    def _degrees(self, rows: Ints | slice, columns: Ints | slice) -> tuple[Floats, Floats] | None:
        if self._fixed is None:
            return None
        outer, inner = self._fixed.of(self._outer)[rows], self._fixed.of(self._inner)[columns]
        return outer / self._scale, inner / self._scale
