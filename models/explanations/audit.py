"""AURORA: the edges, nodes or subgraph on which a ranking most depends.

Kang, Wang, Cao, Xia, Fan and Tong, "AURORA: Auditing PageRank on Large Graphs" (2018), algorithms
1 to 3, which seek the k elements whose removal changes a loss the most. They follow the gradient,
which suffices while every removal lowers the loss. In PageRank proper the walkers go elsewhere, so
the loss can move either way, and a removal is no small change. Here the gradient proposes a few
elements, each is really removed, and the one that moves the loss furthest stays out.

>>> from graphtide.models.explanations import losses
>>> from graphtide.models.explanations.example import bowtie
>>> graph = bowtie()
>>> found = audit(Walk.of(graph), "edges", k=1, loss=losses.score(len(graph), 6), origins=[0])
>>> graph.ids[list(found.picks[0].nodes)].tolist(), round(found.before, 3), round(found.after, 3)
(['c', 'd'], 0.076, 0.0)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from graphtide.models.explanations.elements import Choice, Edges, Elements, Nodes, Subgraph
from graphtide.models.explanations.losses import Loss, squared
from graphtide.models.explanations.matrices import (
    eligible,
    has_live_degrees,
    indicator,
    marked,
    rows_of,
)
from graphtide.models.explanations.sensitivity import Ranking, Slopes, Subject
from graphtide.models.explanations.ties import TIE, leaders
from graphtide.models.graph.view import Side
from graphtide.models.proximity.walk import Walk

By = Literal["edges", "nodes", "subgraph"]

_WORK = 1_000_000  # stored weights times the removals that are tried in one round
_MOST_TRIALS = 32
_LARGE = 300_000  # stored weights; above it solves are rough, and only one direction is searched


@dataclass(frozen=True)
class Pick:
    nodes: Choice  # an edge's two ends, a node, or the one or two nodes that join the subgraph
    influence: float  # Σ w·∂f/∂w over the edges that it removes, with the earlier picks gone
    change: float  # what removing those edges then really does to the loss


@dataclass(frozen=True)
class Audit:
    picks: list[Pick]  # in the order chosen
    before: float
    after: float


def audit(
    walk: Walk,
    by: By,
    k: int,
    *,
    loss: Loss | None = None,
    origins: Sequence[int] = (),
    spared: Sequence[int] = (),
    normalised: bool = True,
    fixed_degrees: bool = False,
    side: Side | None = None,
    attributes: int = 0,
) -> Audit:
    """Audit centrality, or the proximity from `origins`. Neither they nor the `spared` are removed.

    It stops before `k` if nothing moves the loss further. A removed node stays, with no edges.
    With `fixed_degrees` a removed edge's walkers are lost, as in the paper. The last `attributes`
    nodes, if any, are not ranked, and only they are removed: see `attributes.augmented`.
    """
    if k < 1:
        raise ValueError("k must be at least 1")
    if by == "subgraph" and k < 2:
        raise ValueError("a subgraph needs at least 2 nodes")
    if by != "nodes" and (side or attributes):
        raise ValueError("only an audit by nodes can keep to one side, or to attributes")
    if not len(walk.graph):
        raise ValueError("the graph is empty, so there is no ranking to audit")
    graph = replace(walk.graph, adjacency=walk.graph.adjacency.sorted_indices())
    ranked = len(graph) - attributes
    start = indicator(len(graph), origins or np.arange(ranked))
    degrees = walk.degrees if fixed_degrees else None
    subject = Subject(start / start.sum(), loss or squared(), ranked, normalised, degrees)
    if not fixed_degrees and not has_live_degrees(walk):
        walk = Walk.of(graph, walk.damping)
    weights = graph.adjacency
    whole = Ranking(subject, walk, weights, rows_of(weights), walk.forward(subject.start))

    elements: Elements
    if by == "nodes":
        allowed = eligible(graph, side) & ~marked(len(graph), [*origins, *spared])
        allowed[: ranked if attributes else 0] = False
        elements = Nodes(graph, allowed)
    else:
        elements = Edges(graph) if by == "edges" else Subgraph(graph)
    picks = _Search(whole, elements, k).best()
    before = whole.value + subject.loss.constant
    after = before + sum(pick.change for pick in picks)
    return Audit(picks, before, after if after > whole.noise else 0.0)


class _Search:
    def __init__(self, whole: Ranking, elements: Elements, k: int) -> None:
        self._whole, self._elements, self._k = whole, elements, k
        size = max(len(whole.rows), 1)
        self._large = size > _LARGE
        self._tolerance = 1e-5 if self._large else 1e-10
        self._trials = min(max(_WORK // size, 2), _MOST_TRIALS)
        self._first_slopes = whole.slopes(self._tolerance)

    def best(self) -> list[Pick]:
        """Picks that lower the loss or picks that raise it, since a mixture would cancel."""
        signs = [max(-1, 1, key=self._promise)] if self._large else [-1, 1]
        outcomes = [self._greedy(sign) for sign in signs]
        moves = np.abs([sum(pick.change for pick in picks) for picks in outcomes])
        return outcomes[leaders(moves, 1, int, self._whole.noise)[0]]

    def _promise(self, sign: int) -> float:
        proposals = self._elements.propose(self._first_slopes, sign, [], self._k, self._k)
        return sum(max(rise, 0) for _, rise in proposals)

    def _greedy(self, sign: int) -> list[Pick]:
        ranking, room = self._whole, self._k
        picks: list[Pick] = []
        while room:
            slopes = ranking.slopes(self._tolerance) if picks else self._first_slopes
            step = self._step(ranking, slopes, sign, [pick.nodes for pick in picks], room)
            if step is None:
                break
            pick, ranking = step
            picks.append(pick)
            room -= self._elements.cost(pick.nodes)
        return picks

    def _step(
        self, ranking: Ranking, slopes: Slopes, sign: int, taken: list[Choice], room: int
    ) -> tuple[Pick, Ranking] | None:
        graph, elements = ranking.walk.graph, self._elements
        proposals = elements.propose(slopes, sign, taken, room, self._trials)
        noise = self._whole.noise
        best, to_beat = None, noise
        for choice in sorted(dict(proposals), key=lambda nodes: [*map(graph.node, nodes)]):
            entries = elements.entries(choice, taken)
            trial = ranking.without(entries, self._tolerance)
            change = trial.value - ranking.value
            if (rise := sign * change / elements.cost(choice)) > to_beat:
                best = Pick(choice, float(slopes.influence[entries].sum()), change), trial
                to_beat = rise * (1 + TIE) + noise
        return best
