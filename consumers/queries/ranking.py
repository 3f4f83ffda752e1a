"""Lists of nodes by score, ranked as in a snapshot."""

from typing import Annotated

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.results import NamedNode
from graphtide.models.arrays import Floats
from graphtide.models.graph.view import GraphView, Side
from graphtide.models.proximity import ranking
from graphtide.models.proximity.standings import Ranked, merged

Count = Annotated[int, Field(ge=1, le=1_000, description="How many nodes, per side.")]
OnlySide = Annotated[Side | None, Field(description="Only this side of a bipartite graph.")]


class Scored(NamedNode):
    score: float
    rank: int
    """From 1, within the node's side."""


def leaders(view: GraphView, scores: Floats, k: int, only: Side | None) -> list[Scored]:
    """The first k of each side in one list. A score that cannot be told from 0 is left out."""
    both: list[Side | None] = [only] if only else ["source", "target"]
    scores = np.where(scores < ranking.RESOLUTION, -np.inf, scores)
    lists = []
    for side in both if view.kind == "bipartite" else [None]:
        span = view.span(side)
        found = span.start + ranking.top_k(scores[span], view.ids[span], k)
        lists.append([Ranked(view.node(i), scores[i], rank) for rank, i in enumerate(found, 1)])
    return [
        Scored(node=entry.node.id, side=entry.node.side, score=entry.score, rank=entry.rank)
        for entry in merged(lists)
    ]


def placed(view: GraphView, scores: Floats, index: int) -> Scored:
    node = view.node(index)
    span = view.span(node.side)
    rank = ranking.rank_of(scores[span], view.ids[span], index - span.start)
    return Scored(node=node.id, side=node.side, score=scores[index], rank=rank)
