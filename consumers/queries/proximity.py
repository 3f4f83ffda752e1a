"""The query for how close other nodes are to one."""

from typing import Annotated

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.catalog import query
from graphtide.consumers.queries.ranking import Count, OnlySide, Scored, leaders, placed
from graphtide.consumers.queries.results import NamedNode, Result
from graphtide.consumers.tracking.frozen import FrozenGraph


class Proximity(Result):
    source: NamedNode
    nodes: list[Scored]
    """The closest nodes of each side, without the source, or the one target."""


@query
def proximity(
    graph: FrozenGraph,
    *,
    source: Annotated[str, Field(description="The node where the walk starts.")],
    target: Annotated[str | None, Field(description="Give this node's score and rank.")] = None,
    side: OnlySide = None,
    k: Count = 10,
) -> Proximity:
    """The nodes closest to one, by a random walk with restart."""
    view, start = graph.view, graph.find(source)
    end = None if target is None else graph.find(target, side or "target")
    scores = graph.walk.proximity(start)
    if end != start:
        scores[start] = -np.inf
    origin = view.node(start)
    return Proximity(
        graph=graph.name,
        time=graph.time,
        source=NamedNode(node=origin.id, side=origin.side),
        nodes=leaders(view, scores, k, side) if end is None else [placed(view, scores, end)],
    )
