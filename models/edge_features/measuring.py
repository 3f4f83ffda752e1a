"""Fills in the table of columns, a step at a time."""

from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.edge_features.columns import COLUMNS, PROXIMITY, Column, End, Pairs, Way
from graphtide.models.edge_features.ledger import Ledger
from graphtide.models.edge_features.placement import Placement, Standing, Walks
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.keys import KeyTable
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.state import Stateful, Stored


class StepFeatures(NamedTuple):
    columns: tuple[Column, ...]
    by_pair: Floats  # a row for each column; without direction, the swapped pairs follow

    def of_edges(self, pairs: Ints, is_swapped: Bools, weights: Floats) -> Floats:
        """A row for each column, for single edges of these pairs."""
        places = pairs + is_swapped * (self.by_pair.shape[1] // 2)
        values: Floats = self.by_pair.take(places, axis=1)
        for row, column in zip(values, self.columns, strict=True):
            if column.divides_weight:
                with np.errstate(all="ignore"):
                    np.divide(weights, row, out=row)
                row[np.isinf(row)] = np.nan
        return values


class EdgeFeatures(Stateful):
    """Call `place` while the graph is without the step, and `measure` once the step is scored."""

    _ledger: Stored[Ledger]

    def __init__(self, proximity: Proximity, step_seconds: float, with_proximity: bool) -> None:
        self._proximity, self._graph = proximity, proximity.graph
        self._with_proximity = with_proximity
        self._columns = (*COLUMNS, PROXIMITY) if with_proximity else COLUMNS
        self._ledger = Ledger(self._graph.kind, step_seconds)

    def place(self, edges: StepEdges) -> Placement:
        return Placement.of(edges, self._proximity, self._with_proximity)

    def measure(self, edges: StepEdges, place: Placement, errors: Floats, now: int) -> StepFeatures:
        """`errors` are Colibri's, by end and pair. Ages count up to the start of the step `now`."""
        past, counts = self._ledger.enter(edges, now), edges.counts.astype(np.float64)
        self._ledger.make_room(self._graph.node_count, self._graph.edge_count)
        ends = KeyTable().add(past.ends.ravel()).reshape(2, -1)
        in_step = _by_end(counts, ends), _by_end(np.sign(counts), ends), errors
        source, target = (
            End(Standing(*place.standings[end]), past.of_ends[end], *(of[end] for of in in_step))
            for end in range(2)
        )
        ways = Way(Walks(*place.walks[0]), past.there), Way(Walks(*place.walks[1]), past.back)
        pairs = Pairs(source, target, *ways, place.weight, place.proximity, counts)
        views = (pairs, pairs.swapped()) if self._graph.kind == "undirected" else (pairs,)
        values = np.array([column.values(view) for column in self._columns for view in views])
        return StepFeatures(self._columns, values.reshape(len(self._columns), -1))

    def forget(self, name: str) -> None:
        self._ledger.forget(name)


def _by_end(values: Floats, ends: Ints) -> Floats:
    """For each pair's source and target, the sum over all pairs of that end. A loop counts once."""
    at_both = np.concatenate([values, values * (ends[0] != ends[1])])
    sums: Floats = np.bincount(ends.ravel(), at_both).astype(np.float64, copy=False)[ends]
    return sums
