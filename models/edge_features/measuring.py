"""Fills in the table of columns, a step at a time."""

from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.edge_features.columns import (
    COLUMNS,
    PROXIMITY,
    Column,
    End,
    InStep,
    Pairs,
    Way,
)
from graphtide.models.edge_features.ledger import Ledger
from graphtide.models.edge_features.placement import Placement, Standing, Survey, Walks
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.keys import KeyTable
from graphtide.models.graph.pairs import pack
from graphtide.models.graph.view import Kind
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
        self._survey: Survey | None = None

    def place(self, edges: StepEdges) -> Placement:
        graph, between = self._graph, np.zeros(len(edges))
        ends = np.array([graph.sources.find(edges.sources), graph.targets.find(edges.targets)])
        if self._with_proximity:
            between = self._proximity.of_pairs(*ends)
        survey, weights = self.survey(), graph.totals.pairs.weights_of(pack(*ends))
        self._survey = None  # the step will outdate it
        standings, walks = survey.standings(ends), survey.walks(ends)
        return Placement(standings, walks, weights * graph.totals.scale, between)

    def survey(self) -> Survey:
        """Most of the work of `place`. It may be done ahead, once the graph has the last step."""
        if not (self._survey and self._survey.holds):
            self._survey = Survey(self._proximity)
        return self._survey

    def measure(self, edges: StepEdges, place: Placement, errors: Floats, now: int) -> StepFeatures:
        """`errors` are Colibri's, by end and pair. Ages count up to the start of the step `now`."""
        past, counts = self._ledger.enter(edges, now), edges.counts.astype(np.float64)
        self._ledger.make_room(self._graph.node_count, self._graph.edge_count)
        kind = self._graph.kind
        source, target = (
            End(Standing(*place.standings[end]), past.of_ends[end], InStep(*in_step), errors[end])
            for end, in_step in enumerate(_in_step(counts, past.ends, kind))
        )
        there = Way(Walks(*place.walks[0]), past.there, counts)
        back = Way(Walks(*place.walks[1]), past.back, _answers(counts, past.ends // 2, kind))
        pairs = Pairs(source, target, there, back, place.weight, place.proximity)
        views = (pairs, pairs.swapped()) if kind == "undirected" else (pairs,)
        values = np.array([column.values(view) for column in self._columns for view in views])
        return StepFeatures(self._columns, values.reshape(len(self._columns), -1))

    def forget(self, name: str) -> None:
        self._ledger.forget(name)


def _in_step(counts: Floats, ends: Ints, kind: Kind) -> list[list[Floats]]:
    """The `InStep` of the sources, and of the targets. `ends` are the ledger's."""
    numbers = KeyTable()
    own = numbers.add(ends.ravel())
    at_both = np.concatenate([counts, counts * (ends[0] != ends[1])])  # a loop counts once
    edges, partners = (
        np.bincount(own, each, numbers.size + 1).astype(np.float64, copy=False)
        for each in (at_both, at_both > 0)
    )
    in_role = in_other = edges[own].reshape(2, -1)
    if kind != "undirected":
        twins = numbers.find(ends.ravel() ^ 1) if kind == "directed" else np.full(len(own), -1)
        in_other = edges[twins].reshape(2, -1)  # the spare last one is 0
    of_sources, of_targets = partners[own].reshape(2, -1)
    return [[in_role[0], in_other[0], of_sources], [in_other[1], in_role[1], of_targets]]


def _answers(counts: Floats, nodes: Ints, kind: Kind) -> Floats:
    """For each pair, the edges from its target to its source."""
    if kind != "directed":
        return counts * (kind == "undirected")
    (pairs := KeyTable()).add(pack(*nodes))
    return np.append(counts, 0)[pairs.find(pack(*nodes[::-1]))]
