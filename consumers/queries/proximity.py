"""The query for how close other nodes are to one."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.caching import prepared
from graphtide.consumers.queries.catalog import BadQueryError, lookup
from graphtide.consumers.queries.feedback import Disliked, Liked, Neighbourhood
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.metis_process import partition_apart
from graphtide.consumers.queries.ranking import Count, OnlySide, Scored, leaders, placed
from graphtide.consumers.queries.results import NamedNode, Result
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.explanations.ipog import fast_ipog, ipog
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.low_rank.approximations import SPARE
from graphtide.models.proximity.low_rank.walk import (
    PART_SIZE,
    Approximation,
    LowRankWalk,
    Normalisation,
)
from graphtide.models.proximity.walk import Walk


class Proximity(Result):
    source: NamedNode
    """Where the walk starts."""
    approximate: bool
    """Whether the scores come from a low-rank model, whose error is not bounded."""
    nodes: list[Scored]
    """The closest nodes of each side, without the source, or the one target."""


@lookup(when=lambda asked: asked["method"] == "exact" and not (asked["like"] or asked["dislike"]))
def proximity(
    graph: FrozenGraph,
    *,
    source: Annotated[str, Field(description="The node where the walk starts.")],
    target: Annotated[str | None, Field(description="Give this node's score and rank.")] = None,
    side: OnlySide = None,
    k: Count = 10,
    like: Liked = (),
    dislike: Disliked = (),
    neighbourhood: Neighbourhood = 5,
    method: Annotated[
        Literal["exact", "b_lin", "nb_lin"],
        Field(description="The last two are approximate: slow at first, then quick on that step."),
    ] = "exact",
    rank: Annotated[int, Field(ge=1, le=2_000, description="Of the approximation.")] = 50,
    parts: Annotated[
        int | None, Field(ge=1, le=100_000, description="How many parts b_lin cuts the graph into.")
    ] = None,
    approximation: Annotated[
        Approximation, Field(description="How the approximation is found.")
    ] = "spectral",
    normalisation: Annotated[
        Normalisation, Field(description="How an approximate method turns weights into steps.")
    ] = "row",
) -> Proximity:
    """The nodes closest to one, by a random walk with restart."""
    view, start, damping = graph.view, graph.find(source), graph.walk.damping
    end = None if target is None else graph.find(target, side or "target")
    liked, disliked = ([graph.find(n, side or "target") for n in ids] for ids in (like, dislike))
    steered = bool(liked or disliked)
    if normalisation != "row" and (steered or method == "exact"):
        raise BadQueryError(
            f"the {normalisation} normalisation needs the method b_lin or nb_lin, "
            "and no likes or dislikes"
        )

    steering = sized(view, per_entry=150, per_node=450 if method == "exact" else 900) * steered
    claim(steering)

    def build() -> LowRankWalk:
        model = _model_memory(view, method, rank, parts, approximation)
        claim(max(model, steering + 16 * rank * len(view)), "a lower rank or the exact method")
        return LowRankWalk(
            view,
            "b_lin" if method == "b_lin" else "nb_lin",
            damping,
            rank=rank,
            parts=parts,
            approximation=approximation,
            normalisation=normalisation,
            cut=partition_apart,
        )

    if method == "exact" and steered:
        scores = ipog(graph.walk, start, liked, disliked, neighbourhood)
    elif method == "exact":
        scores = graph.walk.proximity(start)
    else:
        options = method, rank, parts, approximation, normalisation
        model = prepared(graph, "low rank", options, build)
        if steered:
            scores = fast_ipog(Walk.of(view, damping), model, start, liked, disliked, neighbourhood)
        else:
            scores = model.proximity(start)
    if end != start:
        scores[start] = -np.inf
    origin = view.node(start)
    return Proximity(
        graph=graph.name,
        time=graph.time,
        source=NamedNode(node=origin.id, side=origin.side),
        approximate=method != "exact",
        nodes=leaders(view, scores, k, side) if end is None else [placed(view, scores, end)],
    )


def _model_memory(
    view: GraphView, method: str, rank: int, parts: int | None, approximation: Approximation
) -> float:
    """Several dense blocks of nodes by rank, and for b_lin a factor that fills in with degree."""
    width = min(rank + SPARE, len(view))
    per_node: float = 300 + width * (40 if view.kind == "directed" else 26)
    if method == "b_lin":
        part = len(view) / parts if parts else min(PART_SIZE, len(view))
        per_node += 16 * part * min(view.adjacency.nnz / len(view) / 25, 1) ** 2
    is_cut = method == "b_lin" or approximation == "partition"
    cutting = is_cut * sized(view, per_entry=160, per_node=300, both_ways=True)
    return max(cutting, sized(view, per_entry=100, per_node=per_node) + 64 * width**2)
