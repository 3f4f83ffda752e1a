"""What is left of the proximity between two groups as nodes become sinks, one by one.

With Q(i, j) the proximity from i to j, the sinks I cut Q(s, I) Q(I, I)⁻¹ Q(I, t) (theorem 2 of the
thesis). So every solve is on the graph as it stands, and a tracked core matrix serves them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.compiling.lanes import WIDTH
from graphtide.models.explanations.matrices import indicator, rows_of, with_values
from graphtide.models.proximity.walk import Walk

SPARE_NUMBERS = 8_000_000  # rows of Q are kept for candidates that lost, up to this size
_MOST_EARLY = 2 * WIDTH  # rows that were solved for before anyone asked


@dataclass(frozen=True)
class Flow:
    outward: Floats  # Q(s, ·), summed over the sources
    inward: Floats  # Q(·, t), summed over the targets
    total: float

    @classmethod
    def between(cls, walk: Walk, sources: Sequence[int], targets: Sequence[int]) -> Self:
        starts, ends = (indicator(len(walk.graph), group) for group in (sources, targets))
        outward = np.maximum(walk.forward(starts), 0)
        return cls(outward, np.maximum(walk.backward(ends), 0), float(outward @ ends))


class Sinks:
    """Gains and bounds are shares of the whole proximity."""

    def __init__(self, walk: Walk, flow: Flow, tolerance: float) -> None:
        self.nodes: list[int] = []
        self._walk, self.flow, self._tolerance = walk, flow, tolerance
        self._size = len(walk.graph)
        self._rows: list[Floats] = []  # Q(I, ·)
        self._spare_rows: dict[int, Floats] = {}
        self._early_rows: dict[int, Floats] = {}
        self._inverse: Floats = np.zeros((0, 0))  # Q(I, I)⁻¹
        self._outward, self._inward = flow.outward, flow.inward  # by walks that meet no sink
        self._inward_is_stale = False

        c, P = walk.damping, walk.transition
        if walk.graph.kind == "directed":
            round_trips = P.multiply(P.T).tocsr()
        else:
            back = walk.graph.adjacency.data / walk.degrees[P.indices]
            round_trips = with_values(P, P.data * back)
        round_trips.data[rows_of(round_trips) == round_trips.indices] = 0
        self._round_trips = round_trips  # symmetric
        # The chance of being back within two steps without meeting a sink.
        self._returns = c * P.diagonal() + c**2 * (round_trips @ np.ones(self._size))

    def bounds(self) -> Floats:
        """At least each node's gain Q(s, i) Q(i, t) / Q(i, i): quick returns bound the divisor."""
        scale = 1 / ((1 - self._walk.damping) * self.flow.total)
        bounds: Floats = self._outward * self._inward * (1 - self._returns) * scale
        return bounds

    def tighten(self) -> bool:
        """Lower the bounds, at the cost of a solve. False if they are as low as they get."""
        if not self._inward_is_stale:
            return False
        values = np.zeros(self._size)
        values[self.nodes] = self._inverse @ self.flow.inward[self.nodes]
        # Backward errors are bounded for each node, and forward ones over all nodes together.
        tolerance = max(min(self._tolerance, 1e-3) * self.flow.total, 1e-12)
        self._inward = np.maximum(self.flow.inward - self._walk.backward(values, tolerance), 0)
        self._inward_is_stale = False
        return True

    def solved(self) -> list[int]:
        """The nodes that were tried, and whose gain costs no further solve."""
        return list(self._spare_rows)

    def prepare(self, node: int, likeliest: Callable[[int], list[int]]) -> None:
        """If `node` needs a solve, fill its other lanes with the nodes likeliest to be tried next.

        They do not count as `solved` until they are tried, so this saves time and sways no choice.
        """
        early = self._early_rows
        if node in early or node in self._spare_rows:
            return
        others = [n for n in likeliest(WIDTH + len(early)) if n != node and n not in early]
        nodes = [node, *others[: WIDTH - 1]]
        starts = np.zeros((len(nodes), self._size))
        starts[range(len(nodes)), nodes] = 1
        rows = self._walk.forward(starts.T, self._tolerance).T
        early |= {each: row.copy() for each, row in zip(nodes, rows, strict=True)}
        for oldest in list(early)[:-_MOST_EARLY]:
            del early[oldest]

    def gain(self, node: int) -> float:
        """What `node` would cut beyond the present sinks."""
        row = self._row(node)
        first_hits = row[self.nodes] @ self._inverse
        inward = self.flow.inward[node] - first_hits @ self.flow.inward[self.nodes]
        diagonal = row[node] - first_hits @ [sink[node] for sink in self._rows]
        return float(self._outward[node] * inward / diagonal / self.flow.total)

    def add(self, node: int) -> None:
        self._rows.append(self._row(node))
        self.nodes.append(node)
        self._inverse = np.linalg.inv(np.array([row[self.nodes] for row in self._rows], np.float64))
        through = self._combined(self.flow.outward[self.nodes] @ self._inverse)
        self._outward = np.maximum(self.flow.outward - through, 0)
        trips = slice(*self._round_trips.indptr[node : node + 2])
        lost = self._walk.damping**2 * self._round_trips.data[trips]
        self._returns[self._round_trips.indices[trips]] -= lost
        if self._walk.graph.kind == "directed":
            self._inward_is_stale = True
        else:  # d(i) Q(i, j) = d(j) Q(j, i), so the rows give the columns
            degrees = self._walk.degrees
            amounts = self._inverse @ self.flow.inward[self.nodes] * degrees[self.nodes]
            self._inward = np.maximum(self.flow.inward - self._combined(amounts) / degrees, 0)

    def error(self) -> float:
        """How far rough rows have put the share that is cut from the truth, to first order."""
        starts, arriving = np.zeros(self._size), self.flow.outward[self.nodes]
        starts[self.nodes] = arriving @ self._inverse
        missed = arriving - self._walk.forward(starts, self._tolerance**2)[self.nodes]
        return abs(float(missed @ self._inverse @ self.flow.inward[self.nodes])) / self.flow.total

    def _row(self, node: int) -> Floats:
        if node not in self._spare_rows:
            if len(self._spare_rows) * self._size > SPARE_NUMBERS:
                del self._spare_rows[next(iter(self._spare_rows))]
            self.prepare(node, lambda _: [])
            self._spare_rows[node] = self._early_rows.pop(node)
        return self._spare_rows[node]

    def _combined(self, amounts: Floats) -> Floats:
        total = np.zeros(self._size)
        for amount, row in zip(amounts, self._rows, strict=True):
            total += amount * row
        return total
