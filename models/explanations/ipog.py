"""iPoG: proximity that leans toward the nodes a user likes and away from those they dislike.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), chapter 4. The source
gets a link to each liked node, and the nodes around a disliked one lose walkers to a sink, so the
scores sum to less than 1. Two cases that the thesis leaves open: a hub can be closer to a disliked
node than that node itself, so the share lost is capped at 1; and the source never loses walkers,
which would lower all other scores alike, possibly to 0.

>>> from graphtide.models.explanations.example import bowtie
>>> walk = Walk.of(bowtie(), damping=0.5)
>>> walk.proximity(3)[[0, 6]].round(3).tolist()
[0.034, 0.034]
>>> ipog(walk, source=3, like=[0], dislike=[6])[[0, 6]].round(3).tolist()
[0.123, 0.012]
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.explanations.matrices import (
    has_live_degrees,
    indicator,
    marked,
    rows_of,
    with_values,
)
from graphtide.models.explanations.ties import leaders
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.ranking import RESOLUTION
from graphtide.models.proximity.walk import Walk

_BLOCK = 16  # rows of Q held at once


class Approximation(Protocol):
    def forward(self, starts: Floats) -> Floats:
        """As `Walk.forward`."""


def ipog(
    walk: Walk, source: int, like: Sequence[int], dislike: Sequence[int], neighbourhood: int = 5
) -> Floats:
    """From `source` to every node, by algorithm 2: a solve on the refined graph."""
    return ipog_rows(walk, [source], like, dislike, neighbourhood).ravel()


def ipog_rows(
    walk: Walk,
    sources: Sequence[int],
    like: Sequence[int],
    dislike: Sequence[int],
    neighbourhood: int = 5,
) -> Floats:
    """A row for each source. The disliked nodes' surroundings are found once for them all."""
    _check(walk.graph, sources, like, dislike, neighbourhood)
    size, P = len(walk.graph), walk.transition
    survival = _survival(walk.graph, walk.forward, dislike, neighbourhood)
    rows = []
    for source in sources:
        kept, links = _refinement(walk, source, like, survival)
        liked = np.flatnonzero(links)
        added = csr_array((links[liked], (np.full(len(liked), source), liked)), shape=P.shape)
        steps = with_values(P, P.data * kept[rows_of(P)]) + added
        refined = Walk(GraphView("directed", walk.graph.ids, steps), walk.damping, np.ones(size))
        rows.append(_restarted(walk, refined.forward(indicator(size, [source])), kept))
    return np.array(rows)


def fast_ipog(
    walk: Walk,
    model: Approximation,
    source: int,
    like: Sequence[int],
    dislike: Sequence[int],
    neighbourhood: int = 5,
) -> Floats:
    """The same by algorithm 4: a low-rank correction to a model of the unrefined graph.

    It adds no error to the model's own. The correction is written in rows of Q, using
    c·PQ = Q − (1 − c)I, so that it serves B_LIN as well as NB_LIN.
    """
    _check(walk.graph, [source], like, dislike, neighbourhood)
    size, c = len(walk.graph), walk.damping
    survival = _survival(walk.graph, model.forward, dislike, neighbourhood)
    kept, links = _refinement(walk, source, like, survival)
    touched = [source, *(node for node in np.flatnonzero(kept < 1).tolist() if node != source)]
    lost = 1 - kept[touched]
    blocks = (touched[first : first + _BLOCK] for first in range(0, len(touched), _BLOCK))
    Q = np.vstack([model.forward(_units(size, block))[touched].T for block in blocks])

    # The scores x of the touched nodes satisfy x = Q(s, ·) + x·feedback, and give all the others.
    feedback = lost[:, None] * (np.eye(len(touched)) - Q / (1 - c))
    feedback[0] += c / (1 - c) * model.forward(links[:, None])[touched, 0]
    x = np.linalg.solve((np.eye(len(touched)) - feedback).T, Q[0])
    starts = c / (1 - c) * x[0] * links
    starts[touched] -= lost * x / (1 - c)
    starts[source] += 1
    scores = model.forward(starts[:, None])[:, 0]
    scores[touched] += lost * x
    return _restarted(walk, scores, kept)


def _check(
    graph: GraphView,
    sources: Sequence[int],
    like: Sequence[int],
    dislike: Sequence[int],
    neighbourhood: int,
) -> None:
    if neighbourhood < 1:
        raise ValueError("the neighbourhood must hold at least 1 node")
    if both := set(like) & set(dislike):
        raise ValueError(f"{min(graph.ids[list(both)])!r} is both liked and disliked")
    if own := set(sources) & {*like, *dislike}:
        name = min(graph.ids[list(own)])
        raise ValueError(f"the walk starts at {name!r}, so it cannot be liked or disliked")


def _survival(
    graph: GraphView,
    forward: Callable[[Floats], Floats],
    dislike: Sequence[int],
    neighbourhood: int,
) -> Floats:
    """Algorithm 1: the share of each node's walkers that does not go to the sink."""
    survival = np.ones(len(graph))
    for node in set(dislike):
        near = forward(_units(len(graph), [node]))[:, 0]
        reached = np.where(near > RESOLUTION, near, -np.inf)
        around = leaders(reached, neighbourhood, graph.node, RESOLUTION)
        survival[around] *= 1 - near[around] / np.maximum(near[around], near[node])
        survival[node] = 0
    return survival


def _refinement(
    walk: Walk, source: int, like: Sequence[int], survival: Floats
) -> tuple[Floats, Floats]:
    """The factor on each node's steps, and the chance of each new step from the source."""
    liked = marked(len(survival), like)
    steps = walk.transition[[source]].data
    kept, ways = survival.copy(), max(len(steps) + int(liked.sum()), 1)
    kept[source] = 1 - liked.sum() / ways
    # With fixed degrees a node's steps sum to less than 1, and the new ones are kept in scale.
    return kept, liked * (steps.sum() if len(steps) else 1.0) / ways


def _restarted(walk: Walk, scores: Floats, kept: Floats) -> Floats:
    """As in plain proximity, a walk at a dead end restarts, unless degrees are fixed."""
    scores = np.maximum(scores, 0)
    if not has_live_degrees(walk):
        return scores
    c, stuck = walk.damping, float((scores * kept)[walk.degrees == 0].sum())
    return scores / max(1 - c / (1 - c) * stuck, 1 - c)


def _units(size: int, nodes: list[int]) -> Floats:
    block = np.zeros((size, len(nodes)))
    block[nodes, range(len(nodes))] = 1
    return block
