"""The query for how some nodes are connected."""

from typing import Annotated

from pydantic import Field

from graphtide.consumers.queries.caching import prepared
from graphtide.consumers.queries.catalog import query
from graphtide.consumers.queries.feedback import Disliked, Liked, Neighbourhood
from graphtide.consumers.queries.lists import Nodes
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.metis_process import partition_apart
from graphtide.consumers.queries.results import NamedNode, Result, WeightedEdge
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.explanations import centerpiece as ceps
from graphtide.models.explanations.matrices import edges_among
from graphtide.models.proximity.walk import Walk


class Piece(NamedNode):
    score: float
    """How close it is to the nodes that were asked about."""
    query: bool
    """Whether it is one of them."""


class Centerpiece(Result):
    directed: bool
    """Whether the edges have a direction. The search ignores it."""
    approximate: bool
    """Whether only some parts of the graph were searched. Scores and ratios are then theirs."""
    connected: bool
    """Whether the subgraph is in one piece. If not, a larger `k` may join it."""
    node_ratio: float
    """NRatio: the share of all nodes' scores that is in the subgraph."""
    edge_ratio: float
    """ERatio: the same for edges."""
    nodes: list[Piece]
    """Those that were asked about, then the others in the order chosen."""
    edges: list[WeightedEdge]
    """Every edge among them."""


@query
def centerpiece(
    graph: FrozenGraph,
    *,
    node: Annotated[Nodes, Field(min_length=1, max_length=20, description="A node to connect.")],
    k: Annotated[int, Field(ge=1, le=100, description="At most this many other nodes.")] = 10,
    at_least: Annotated[
        int | None,
        Field(ge=1, description="Seek nodes close to this many of them: 1 for OR; else all, AND."),
    ] = None,
    combine: Annotated[
        ceps.Combine,
        Field(description="Score by the chance that the walks meet, or by the order statistic."),
    ] = "meeting",
    hub_penalty: Annotated[
        float, Field(ge=0, le=2, description="How strongly walks avoid nodes of high degree.")
    ] = 0.5,
    damping: Annotated[
        float | None,
        Field(ge=0.05, le=0.99, description="Lower keeps walks nearer; else proximity.damping."),
    ] = None,
    like: Liked = (),
    dislike: Disliked = (),
    neighbourhood: Neighbourhood = 5,
    parts: Annotated[
        int | None,
        Field(ge=1, le=10_000, description="Cut into parts, and search those of the named nodes."),
    ] = None,
) -> Centerpiece:
    """The small subgraph that best shows how some nodes are connected."""
    view, asked = graph.view, [graph.find(name) for name in node]
    liked, disliked = ([graph.find(name, "target") for name in ids] for ids in (like, dislike))
    per_entry = 160 if parts else 130 if liked or disliked else 80
    per_node = (500 if liked or disliked else 200) + 56 * len(asked)
    crossings = 56 * len(asked) * min(view.adjacency.nnz, ceps.CHUNK)
    whole = sized(view, per_entry=per_entry, per_node=per_node, both_ways=True)
    claim(whole + crossings, "fewer nodes")
    question = ceps.Question(at_least, combine, hub_penalty, liked, disliked, neighbourhood)
    walk = graph.walk if damping is None else Walk.of(view, damping)
    if parts is None:
        found = ceps.centerpiece(walk, asked, k, question)
    else:
        labels = prepared(graph, "parts", parts, lambda: partition_apart(view.adjacency, parts))
        found = ceps.fast_centerpiece(walk, labels, asked, k, question)
    return Centerpiece(
        graph=graph.name,
        time=graph.time,
        directed=view.kind == "directed",
        approximate=parts is not None,
        connected=found.connected,
        node_ratio=found.node_ratio,
        edge_ratio=found.edge_ratio,
        nodes=[
            Piece(node=view.ids[i], side=view.node(i).side, score=score, query=i in asked)
            for i, score in zip(found.nodes, found.scores, strict=True)
        ],
        edges=[
            WeightedEdge(source=view.ids[source], target=view.ids[target], weight=weight)
            for source, target, weight in edges_among(view, found.nodes)
        ],
    )
