"""A graph's edges, laid out for the solvers."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.pairs import pack, unpack
from graphtide.models.proximity.scores import Order
from graphtide.models.proximity.solvers.sums import Offsets, Rows, compensated

SOURCE, TARGET = 0, 1  # the ends of an edge
LONG = 255  # longer rows need not be in order


class Edges(NamedTuple):
    """Pairs in any order. One of weight 0 is no edge."""

    keys: Ints
    weights: Floats
    shape: tuple[int, int]

    @classmethod
    def of_matrix(cls, matrix: csr_array) -> Self:
        return cls.of_corner(matrix, matrix.shape[0], 0)

    @classmethod
    def of_corner(cls, matrix: csr_array, rows: int, first_column: int) -> Self:
        """The first few rows, which must have no entry before that column."""
        bounds = matrix.indptr[: rows + 1]
        columns = matrix.indices[: bounds[-1]]
        if columns.min(initial=first_column) < first_column:
            raise ValueError("an edge joins two nodes of the same side")
        keys = np.repeat((np.arange(rows) << 32) - first_column, np.diff(bounds))
        keys += columns
        weights = np.ascontiguousarray(matrix.data[: bounds[-1]], np.float64)
        return cls(keys, weights, (rows, matrix.shape[1] - first_column))

    @classmethod
    def of_graph(cls, graph: Graph) -> Self:
        """Stored weights, by slot. They hold until the graph's table next changes."""
        pairs = graph.totals.pairs
        keys, weights = pairs.keys[: pairs.size], pairs.weights[: pairs.size]
        if graph.kind == "undirected":
            sources, targets = unpack(keys)
            keys = np.concatenate([keys, pack(targets, sources)])
            weights = np.concatenate([weights, weights * (sources != targets)])
        return cls(keys, weights, (graph.sources.size, graph.targets.size))

    def counts(self, end: int) -> Ints32:
        """How many edges each node has at that end."""
        counts = np.zeros(self.shape[end], dtype=np.int32)
        count_entries(self.keys, self.weights, end, counts)
        return counts

    def degrees(self, end: int) -> Floats:
        """What they weigh."""
        totals, excess = np.zeros((2, self.shape[end]))
        weigh_edges(self.keys, self.weights, end, totals, excess)
        return np.asarray(totals)


class Layout:
    """A row for each node at one end of the edges, from the shortest to the longest.

    In that order the CPU can predict where each row's loop ends, which makes a product up to three
    times faster. `slots` has the node of each row, and `places` the row of each node.

    >>> layout = Layout(Edges.of_matrix(csr_array([[1.0, 2.0], [0.0, 3.0]])), SOURCE)
    >>> layout.slots.tolist(), layout.rows.weights.tolist()
    ([1, 0], [3.0, 1.0, 2.0])
    """

    def __init__(self, edges: Edges, end: int) -> None:
        counts = edges.counts(end)
        self.slots, self.places = np.empty_like(counts), np.empty_like(counts)
        self.shorter = np.zeros(LONG + 2, dtype=np.uint32)  # by n, the rows of at most n entries
        bounds = np.zeros(len(counts) + 1, dtype=np.uint32)
        order_rows(counts, self.shorter, self.slots, self.places, bounds)
        columns, weights = np.empty(bounds[-1], dtype=np.int32), np.empty(bounds[-1])
        self.rows = Rows(bounds[:-1], bounds[:-1].copy(), columns, weights)
        fill_rows(edges.keys, edges.weights, end, self.places, self.rows)

    def order(self) -> Order:
        """Of the rows that are not empty."""
        return Order(self.slots[self.empty_rows :], self.places - self.empty_rows)

    @property
    def empty_rows(self) -> int:
        """How many there are. They come first."""
        return int(self.shorter[0])


@subroutine
def _slot(key: int, end: int) -> int:
    """`end` says which of a key's two slots is the row, the first being 0."""
    return key >> 32 * (1 - end) & 0xFFFF_FFFF


@kernel
def count_entries(keys: Ints, weights: Floats, end: int, counts: Written[Ints32]) -> None:
    for at in range(len(keys)):
        if weights[at]:
            counts[_slot(keys[at], end)] += 1


@kernel
def weigh_edges(
    keys: Ints, weights: Floats, end: int, totals: Written[Floats], excess: Written[Floats]
) -> None:
    for at in range(len(keys)):
        if weights[at]:
            slot = _slot(keys[at], end)
            totals[slot], excess[slot] = compensated(totals[slot], excess[slot], weights[at])


@kernel
def order_rows(
    counts: Ints32,
    shorter: Written[Offsets],
    slots: Written[Ints32],
    places: Written[Ints32],
    bounds: Written[Offsets],
) -> None:
    """A counting sort, after which `shorter[n]` rows have at most n entries."""
    for count in counts:
        shorter[min(count, LONG) + 1] += 1
    for length in range(LONG):
        shorter[length + 1] += shorter[length]
    for slot in range(len(counts)):
        length = min(counts[slot], LONG)
        place = places[slot] = shorter[length]
        slots[place], bounds[place + 1], shorter[length] = slot, counts[slot], place + 1
    for place in range(len(counts)):
        bounds[place + 1] += bounds[place]


@kernel
def fill_rows(keys: Ints, weights: Floats, end: int, places: Ints32, rows: Rows) -> None:
    for edge in range(len(keys)):
        if weights[edge]:
            row = places[_slot(keys[edge], end)]
            at = rows.ends[row]
            rows.columns[at], rows.weights[at] = _slot(keys[edge], 1 - end), weights[edge]
            rows.ends[row] = at + 1
