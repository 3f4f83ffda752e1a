"""The query for what lies between two nodes, or two groups."""

from typing import Annotated

from pydantic import Field

from graphtide.consumers.queries.catalog import query
from graphtide.consumers.queries.lists import Nodes
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.ranking import OnlySide
from graphtide.consumers.queries.results import NamedNode, Result
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.explanations import gateways as basset
from graphtide.models.explanations.sinks import SPARE_NUMBERS


class Gateway(NamedNode):
    score: float
    """The share of the proximity that it cuts, beyond what the nodes before it cut."""


class Gateways(Result):
    share: float
    """The share of the proximity that the nodes cut together."""
    separated: bool
    """Whether no path is left from the sources to the targets."""
    nodes: list[Gateway]
    """In the order chosen. Fewer than `k` if no other node would cut anything."""


@query
def gateways(
    graph: FrozenGraph,
    *,
    source: Annotated[Nodes, Field(min_length=1, max_length=100, description="Where walks start.")],
    target: Annotated[
        Nodes, Field(min_length=1, max_length=100, description="Where they should arrive.")
    ],
    k: Annotated[int, Field(ge=1, le=50, description="At most this many nodes.")] = 10,
    side: OnlySide = None,
) -> Gateways:
    """The nodes through which most of the proximity from the sources to the targets passes."""
    sources = [graph.find(name, "source") for name in source]
    targets = [graph.find(name, "target") for name in target]
    view = graph.view
    spare_rows = 8 * min(SPARE_NUMBERS, len(view) ** 2)
    claim(sized(view, per_entry=100, per_node=450 + 8 * k) + spare_rows, "a lower k")
    found = basset.gateways(graph.walk, sources, targets, k, side)
    return Gateways(
        graph=graph.name,
        time=graph.time,
        share=found.share,
        separated=found.separated,
        nodes=[
            Gateway(node=view.ids[index], side=view.node(index).side, score=gain)
            for index, gain in zip(found.nodes, found.gains, strict=True)
        ],
    )
