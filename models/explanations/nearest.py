"""The nearest nodes of every node, exactly, and ranked as `ranking.top_k` ranks them.

Each origin gets a vector y, and the scores of the listed nodes are W y. In general y holds all its
proximities, from a solve, and W only picks among them. In a bipartite graph whose core matrix G
fits in memory there is no solve (Tong's thesis, CMU-ML-09-112, section 6.6.3): y is a sum of one
row of G for each edge of the origin, and W is D₂ for the smaller side and c M for the larger.

A row of W scores at most its sum times the largest y among its columns. So each column's rows are
visited from the heaviest down, only while that bound can reach the list, and most are never seen.

>>> from graphtide.models.explanations.example import bowtie
>>> nearest = Nearest(Walk.of(bowtie()), id_order=np.arange(7), sides=[None], memory=0)
>>> bowtie().ids[nearest.of(np.array([0]), k=2).nodes].tolist()
['c', 'b']
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, allocating_kernel, subroutine
from graphtide.models.compiling.lanes import WIDTH
from graphtide.models.explanations.matrices import rows_of
from graphtide.models.graph.view import Side
from graphtide.models.proximity.ranking import RESOLUTION, margin
from graphtide.models.proximity.solvers.inner_inverse import inner_inverse, inverse_memory
from graphtide.models.proximity.walk import Walk
from graphtide.models.stopping import check_stop

_CACHED_NUMBERS = 1 << 18  # of y, at a time
_SOLVED_ENTRIES = 100_000_000  # origins times stored weights, which take some seconds to solve

subroutine(margin)


class Found(NamedTuple):
    """By origin, then by side, and then by rank."""

    origins: Ints
    nodes: Ints
    scores: Floats
    ranks: Ints  # from 1


class Listing(NamedTuple):
    """W for one side, with a row for each of its nodes."""

    first: int  # the node of row 0
    id_order: Ints
    starts: Ints
    columns: Ints
    weights: Floats
    sums: Floats
    column_starts: Ints
    column_rows: Ints  # each column's rows, by their sums from the largest
    column_peaks: Floats  # the first of those sums

    @classmethod
    def of(cls, W: csr_array, span: slice, id_order: Ints) -> Self:
        sums = W.sum(axis=1)
        heaviest = np.argsort(-sums)
        by_column = W[heaviest].tocsc()
        starts, rows = by_column.indptr.astype(np.int64), heaviest[by_column.indices]
        peaks = np.zeros(W.shape[1])
        np.maximum.at(peaks, W.indices, sums[rows_of(W)])
        structure = W.indptr.astype(np.int64), W.indices.astype(np.int64)
        return cls(span.start, id_order[span].copy(), *structure, W.data, sums, starts, rows, peaks)


class Nearest:
    def __init__(
        self, walk: Walk, id_order: Ints, sides: Sequence[Side | None], memory: float
    ) -> None:
        """It lists these `sides`, and breaks ties by `id_order`. G may take `memory` bytes."""
        graph, c = walk.graph, walk.damping
        spans = [graph.span("target"), graph.span("source")]
        inner, outer = sorted(spans, key=lambda span: span.stop - span.start)
        size = inner.stop - inner.start
        self._walk, self._G = walk, None
        if graph.kind == "bipartite" and inverse_memory(size) <= memory:
            inward = c * walk.transition[outer, inner]
            self._G = inner_inverse(c * walk.transition[inner, outer], inward, walk.degrees[inner])
            own = eye_array(size, format="csr")
            self._starts = (1 - c) * vstack([inward, own] if inner.start else [own, inward], "csr")
            self._block, self.batch = max(_CACHED_NUMBERS // size, 1), len(graph)
        else:
            self._block, self.batch = WIDTH, max(_SOLVED_ENTRIES // graph.adjacency.nnz, WIDTH)

        def weights(span: slice) -> csr_array:
            if self._G is None:
                return eye_array(len(graph), format="csr")[span]
            if span == inner:
                return diags_array(walk.degrees[inner], format="csr")
            return c * graph.adjacency[outer, inner]

        listed = map(graph.span, sides)
        self._listings = [Listing.of(weights(span), span, id_order) for span in listed]
        self._seen = np.zeros(len(graph), np.int64)
        self._visits = 0

    def of(self, origins: Ints, k: int) -> Found:
        """At most k of each side, without the origin or a score that cannot be told from 0.

        Up to `batch` origins take no more than some seconds.
        """
        shape = len(self._listings), len(origins), k
        nodes, scores = np.full(shape, -1), np.zeros(shape)
        for first in range(0, len(origins), self._block):
            check_stop()
            block = slice(first, first + self._block)
            values = self._values(origins[block])
            for side, listing in enumerate(self._listings):
                lists = nodes[side, block], scores[side, block]
                list_nearest(listing, origins[block], values, self._seen, self._visits, *lists)
                self._visits += len(values)
        rows, sides, places = (nodes.swapaxes(0, 1) >= 0).nonzero()
        at = sides, rows, places
        return Found(origins[rows], nodes[at], scores[at], places + 1)

    def _values(self, origins: Ints) -> Floats:
        if self._G is None:
            return self._walk.proximities(origins.tolist())
        return np.ascontiguousarray(self._starts[origins] @ self._G)


@allocating_kernel
def list_nearest(
    listing: Listing,
    origins: Ints,
    values: Matrix[Floats],
    seen: Written[Ints],
    visits: int,
    nodes: Written[Matrix[Ints]],
    scores: Written[Matrix[Floats]],
) -> None:
    """A row of `nodes` and `scores` for each origin. No entry of `seen` is above `visits`."""
    k, peaks = nodes.shape[1], listing.column_peaks
    best = np.empty(k)
    rows, found = np.empty(len(listing.sums), np.int64), np.empty(len(listing.sums))
    for at in range(len(origins)):
        y, visit = values[at], visits + at + 1
        seen[origins[at]] = visit
        best[:] = 0.0
        floor, count = RESOLUTION, 0

        # 1. All that may be among the best. The likeliest column goes first, to raise the floor.
        likeliest, most = 0, 0.0
        for column in range(len(y)):
            if y[column] * peaks[column] > most:
                likeliest, most = column, y[column] * peaks[column]
        for turn in range(-1, len(y)):
            column = likeliest if turn < 0 else turn
            if y[column] * peaks[column] < floor:
                continue
            for entry in range(listing.column_starts[column], listing.column_starts[column + 1]):
                row = listing.column_rows[entry]
                if y[column] * listing.sums[row] < floor:
                    break
                if seen[listing.first + row] == visit:
                    continue
                seen[listing.first + row], score = visit, 0.0
                for edge in range(listing.starts[row], listing.starts[row + 1]):
                    score += listing.weights[edge] * y[listing.columns[edge]]
                if score >= floor:
                    rows[count], found[count], count = row, score, count + 1
                    last = _admit(best, score)
                    floor = max(last - 2 * margin(last), RESOLUTION)

        # 2. From the top down, those that tie with the best one left go in order of id.
        order = np.flatnonzero(found[:count] >= floor)
        order = order[np.argsort(-found[order])]
        start = end = 0
        for place in range(min(k, len(order))):
            if place == end:
                start, top = place, found[order[place]]
                while end < len(order) and found[order[end]] >= top - margin(top):
                    end += 1
                if end - start > 1:
                    tied = order[start:end]
                    order[start:end] = tied[np.argsort(listing.id_order[rows[tied]])]
            nodes[at, place] = listing.first + rows[order[place]]
            scores[at, place] = found[order[place]]


@subroutine
def _admit(best: Floats, score: float) -> float:
    """Into a heap of the best scores. Returns the least of them, which is its root."""
    if score > best[0]:
        parent, child = 0, 1
        while child < len(best):
            if child + 1 < len(best) and best[child + 1] < best[child]:
                child += 1
            if score <= best[child]:
                break
            best[parent], parent, child = best[child], child, 2 * child + 1
        best[parent] = score
    least: float = best[0]
    return least
