"""The query for which nodes to protect, so that less can spread."""

from typing import Annotated

from pydantic import Field

from graphtide.consumers.queries.catalog import query
from graphtide.consumers.queries.lists import Nodes
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.ranking import OnlySide
from graphtide.consumers.queries.results import NamedNode, Result
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.explanations import shield as netshield


class Protected(NamedNode):
    score: float
    """What it adds to the set's score, after the nodes before it."""


class Shield(Result):
    vulnerability: float
    """λ, the largest eigenvalue of the weights, with direction ignored."""
    score: float
    """The set's shield value, which estimates the eigen-drop."""
    eigen_drop: float
    """How far λ really falls without the nodes."""
    nodes: list[Protected]
    """In the order chosen, or given. Fewer than `k` if they leave no edge."""


@query
def shield(
    graph: FrozenGraph,
    *,
    k: Annotated[int, Field(ge=1, le=200, description="At most this many nodes.")] = 10,
    side: OnlySide = None,
    batch: Annotated[
        int | None,
        Field(ge=1, description="Look at the graph afresh after this many nodes: slower, better."),
    ] = None,
    node: Annotated[
        Nodes, Field(max_length=200, description="Score these nodes, and choose none.")
    ] = (),
) -> Shield:
    """The nodes whose removal most lowers the graph's vulnerability to something that spreads."""
    view = graph.view
    claim(sized(view, per_entry=60, per_node=120, both_ways=True))
    if node:
        found = netshield.assess(view, [graph.find(name, side or "source") for name in node])
    else:
        found = netshield.shield(view, k, side, batch)
    return Shield(
        graph=graph.name,
        time=graph.time,
        vulnerability=found.vulnerability,
        score=found.score,
        eigen_drop=found.eigen_drop,
        nodes=[
            Protected(node=view.ids[index], side=view.node(index).side, score=gain)
            for index, gain in zip(found.nodes, found.gains, strict=True)
        ],
    )
