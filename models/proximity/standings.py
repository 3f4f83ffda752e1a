"""Track-Centrality and Track-Proximity: who leads, and where the watched nodes stand.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), algorithms 11, 12.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from graphtide.models.arrays import Texts
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node, Side
from graphtide.models.proximity import ranking
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.scores import Listed, Origin, Seat, SideScores


@dataclass(frozen=True, slots=True)
class Ranked:
    node: Node
    score: float
    rank: int  # from 1, within the node's side


@dataclass(frozen=True, slots=True)
class NodeStanding:
    node: Node
    score: float | None  # its centrality; None while it has no edge
    rank: int | None
    top: list[Ranked]  # the closest nodes of each side that a walk from it reaches


@dataclass(frozen=True, slots=True)
class PairStanding:
    source: Node
    target: Node
    score: float | None  # None while either has no edge
    rank: int | None  # the target's, in the source's list


@dataclass(frozen=True, slots=True)
class Standings:
    centrality: list[Ranked]
    nodes: list[NodeStanding]
    pairs: list[PairStanding]


def standings(
    proximity: Proximity,
    top_k: int,
    nodes: Sequence[Node] = (),
    pairs: Sequence[tuple[Node, Node]] = (),
    *,
    centrality: bool = True,
) -> Standings:
    """Lists hold `top_k` nodes per side, merged from the highest score down, ties by id.

    Without `centrality` the list of the most central nodes is left empty. Watched nodes still get
    their own score and rank. With a `top_k` of 0 they get only that, which takes a single solve.

    >>> from graphtide.models.graph.edges import StepEdges
    >>> graph = Graph("undirected", "global")
    >>> graph.advance(0)
    >>> graph.apply(StepEdges.of(0, "ab", "bc"))
    >>> [entry.node.id for entry in standings(Proximity(graph), 3).centrality]
    ['b', 'a', 'c']
    """
    graph = proximity.graph
    centrality = centrality and graph.edge_count > 0
    seats = proximity.seats({*nodes, *chain(*pairs)})
    watched = [node for node in nodes if node in seats]
    # For each origin, the nodes whose place by its scores is wanted.
    wanted: dict[Node | None, list[Node]] = {None: watched} if watched or centrality else {}
    wanted |= {node: [] for node in watched if top_k}
    for source, target in pairs:
        if source in seats and target in seats:
            wanted.setdefault(source, []).append(target)

    tops: dict[Node | None, list[Ranked]] = {}
    places: dict[tuple[Node | None, Node], tuple[float, int]] = {}
    origins, listed = [node and seats[node] for node in wanted], set(watched)
    for origin, scores in zip(wanted, proximity.answers(origins), strict=True):
        is_listed = origin is None or origin in listed  # a pair's source needs only its ranks
        table = _Table(graph, scores, origin and seats[origin], top_k if is_listed else 0)
        tops[origin] = table.top
        places |= {(origin, node): table.place(node, seats[node]) for node in wanted[origin]}

    def node_standing(node: Node) -> NodeStanding:
        score, rank = places.get((None, node), (None, None))
        return NodeStanding(node, score, rank, tops.get(node, []))

    return Standings(
        tops[None] if centrality else [],
        [node_standing(node) for node in nodes],
        [PairStanding(*pair, *places.get(pair, (None, None))) for pair in pairs],
    )


class _Table:
    """The scores from one origin, or by centrality, ranked within each side."""

    def __init__(self, graph: Graph, scores: list[SideScores], origin: Origin, top_k: int) -> None:
        self._graph, self._scores, self._origin = graph, scores, origin
        self._names: list[Side | None] = ["source", "target"] if len(scores) > 1 else [None]
        self.top = merged([self._leaders(side, top_k) for side in range(len(scores)) if top_k])

    def place(self, node: Node, seat: Seat) -> tuple[float, int]:
        """A node's score and rank. The origin is counted only when it is that node."""
        for entry in self.top:
            if entry.node == node:
                return entry.score, entry.rank
        scores = self._scores[seat.side]
        score = scores.of(seat.slot)
        above, tied = scores.around(score)
        if (origin := self._origin) and origin != seat and origin.side == seat.side:
            above -= scores.of(origin.slot) > score + ranking.margin(score)
            tied = tied.without(origin.slot)
        rank = 1
        if len(tied.slots) > 1:
            position = int(np.argmax(tied.slots == seat.slot))
            rank = ranking.rank_of(tied.scores, self._ids(seat.side, tied), position)
        return score if score >= ranking.RESOLUTION else 0.0, above + rank

    def _leaders(self, side: int, top_k: int) -> list[Ranked]:
        origin = self._origin
        best = self._scores[side].leaders(top_k + 1, ranking.RESOLUTION if origin else -np.inf)
        if origin and origin.side == side:
            best = best.without(origin.slot)
        ids, scores = self._ids(side, best), best.scores
        return [
            Ranked(Node(ids[at], self._names[side]), float(scores[at]), rank)
            for rank, at in enumerate(ranking.top_k(scores, ids, top_k).tolist(), start=1)
        ]

    def _ids(self, side: int, some: Listed) -> Texts:
        return self._graph.sides[side].ids[some.slots.astype(np.int64)].texts()


def merged(sides: list[list[Ranked]]) -> list[Ranked]:
    """One list that keeps each side's order, and in which nodes that tie show the same score."""
    entries: list[Ranked] = []
    waiting = [side for side in sides if side]
    while waiting:
        side = waiting[0]
        if len(waiting) > 1:
            best = max([side[0].score for side in waiting])
            tied = [side for side in waiting if side[0].score >= best - ranking.margin(best)]
            side = tied[0] if len(tied) == 1 else min(tied, key=lambda side: side[0].node)
        entry = side.pop(0)
        if not side:
            waiting.remove(side)
        if entries and entry.score >= entries[-1].score - ranking.margin(entries[-1].score):
            entry = Ranked(entry.node, entries[-1].score, entry.rank)
        entries.append(entry)
    return entries
