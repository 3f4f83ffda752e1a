"""The query for groups of nodes that keep together."""

from typing import Annotated

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.catalog import query
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.results import NamedNode, Part, Result
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.anomalies.colibri.factors import CHUNK
from graphtide.models.explanations.communities.grouping import (
    SAMPLES,
    TOLERANCE,
    factor_entries,
    modularity,
)
from graphtide.models.explanations.communities.labels import find_communities


class Community(Part):
    label: str
    """Stays with the community while its members come and go."""
    size: int
    members: list[NamedNode]
    """The first k, from the highest degree down."""


class Communities(Result):
    modularity: float
    """Of the whole division. Near 0, the graph has no communities to speak of."""
    unassigned: int
    """Nodes that no sampled column reaches."""
    communities: list[Community]
    """From the largest down, or only that of the node that was asked for."""


@query
def communities(
    graph: FrozenGraph,
    *,
    node: Annotated[str | None, Field(description="Give only this node's community.")] = None,
    k: Annotated[int, Field(ge=1, le=10_000, description="How many members of each.")] = 10,
    samples: Annotated[
        int, Field(ge=1, le=512, description="Sampled columns, and so the most communities.")
    ] = SAMPLES,
    tolerance: Annotated[
        float, Field(ge=0.001, lt=1, description="A column this near to the others joins them.")
    ] = TOLERANCE,
) -> Communities:
    """Groups of nodes that keep together, from Colibri's factors, under labels that last."""
    view = graph.view
    asked = None if node is None else graph.find(node)
    base = sized(view, per_entry=70, per_node=150, both_ways=True)
    base += 700 * min(k * samples, len(view)) + 24 * samples * min(CHUNK, len(view))
    claim(base, "fewer samples")  # first, as counting the entries takes memory too
    claim(base + 56 * factor_entries(view, samples), "fewer samples")
    found = find_communities(view, graph.anchors, samples, tolerance)
    numbers = np.full(len(view), -1)
    for number, community in enumerate(found):
        numbers[community.members] = number
    return Communities(
        graph=graph.name,
        time=graph.time,
        modularity=modularity(view.symmetric, numbers),
        unassigned=int((numbers < 0).sum()),
        communities=[
            Community(
                label=label,
                size=len(members),
                members=[NamedNode(node=n.id, side=n.side) for n in map(view.node, members[:k])],
            )
            for number, (label, members) in enumerate(found)
            if asked is None or numbers[asked] == number
        ],
    )
