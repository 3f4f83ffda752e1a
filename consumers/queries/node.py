"""The query for all that is known of one node."""

import math
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.caching import prepared
from graphtide.consumers.queries.catalog import light_query
from graphtide.consumers.queries.heaviest import heaviest
from graphtide.consumers.queries.node_incidents import NodeIncident, incidents_of, listed_for
from graphtide.consumers.queries.ranking import Scored, leaders, placed
from graphtide.consumers.queries.results import NamedNode, Part, Result
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph
from graphtide.models.anomalies.levels import Measure
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.scale import rounded
from graphtide.models.anomalies.slots import SOURCE
from graphtide.models.graph.frozen_edges import Direction, Partners
from graphtide.models.graph.totals import UNKNOWN_STEP
from graphtide.models.graph.view import Node, Side
from graphtide.stream.moments import moment


class PartnerTotal(Part):
    direction: Direction | None
    """Null in an undirected graph."""
    partners: int
    weight: float


class Partner(NamedNode):
    direction: Direction | None
    """`out` if the edge leads to the partner. Null in an undirected graph."""
    weight: float
    first_seen: datetime | None
    """The start of the pair's earliest step that is remembered. Null if that was not stored."""


class Activity(Part):
    """One measure of the node in its last step with edges, beside what was usual then."""

    direction: Direction | None
    """Null in an undirected graph."""
    measure: Measure
    """The weight of its edges, or how many partners they had."""
    time: datetime
    """The start of that step."""
    steps: int
    """The span that ends with it. One step is exact; in a longer span, older edges fade."""
    observed: float
    usual: float | None
    """Its usual high over such a span. Null while it is new."""
    text: str
    """Both figures in a sentence, as an alert would have them."""


class Standing(Part):
    centrality: float
    """Its PageRank."""
    rank: int
    """From 1, within its side."""
    nearest: list[Scored]
    """The `k` closest nodes of each side."""


class NodeMute(Part):
    pattern: str
    until: datetime | None
    """Null for one in the setting `alerts.mute`."""


class NodeProfile(Result):
    node: str
    """The node's id."""
    side: Side | None
    """Null unless the graph is bipartite."""
    has_edges: bool
    """False if it has left the graph, or is watched and has not come yet."""
    watched: bool
    muted: bool
    mutes: list[NodeMute]
    """Those that cover it."""
    totals: list[PartnerTotal]
    """Of all its edges, for each direction that it can have."""
    partners: list[Partner]
    """The `k` heaviest in each direction."""
    activity: list[Activity]
    """Empty if the detectors `burst` and `fan` are off, or do not remember it."""
    standing: Standing | None
    """Null if it was left out, or the node has no edge."""
    incident_count: int
    incidents: list[NodeIncident]
    """The first `k`: those that are firing, and then the newest."""


@light_query(solving_part="standing")
def node(
    graph: LightGraph,
    *,
    node: Annotated[str, Field(description="The node's id.")],
    k: Annotated[int, Field(ge=1, le=1_000, description="How long each list may be.")] = 20,
    standing: Annotated[
        bool | None,
        Field(description="Its centrality and nearest nodes. Unasked, not for a large live graph."),
    ] = None,
) -> NodeProfile:
    """One node's partners, activity against its usual levels, and incidents."""
    found = _find(graph, node)
    partners = graph.edges.partners(found)
    has_edges = any(len(each.ids) for each in partners)
    incidents = incidents_of(found, graph.incidents.values())
    mutes = _mutes(graph, found)
    wants_standing = isinstance(graph, FrozenGraph) if standing is None else standing
    return NodeProfile(
        graph=graph.name,
        time=graph.time,
        node=found.id,
        side=found.side,
        has_edges=has_edges,
        watched=found in graph.watched,
        muted=bool(mutes),
        mutes=mutes,
        totals=[
            PartnerTotal(direction=direction, partners=len(ids), weight=math.fsum(weights.tolist()))
            for direction, _, ids, weights, _ in partners
        ],
        partners=[entry for each in partners for entry in _heaviest(graph, found, each, k)],
        activity=list(_activity(graph, found)),
        standing=_standing(graph, found, k) if wants_standing and has_edges else None,
        incident_count=len(incidents),
        incidents=[listed_for(found, incident) for incident in incidents[:k]],
    )


def _find(graph: LightGraph, name: str) -> Node:
    """A node with an edge comes before one that is only remembered or watched."""
    meanings = graph.meanings(name)
    for meaning in meanings:
        if meaning in graph.edges:
            return meaning
    for meaning in meanings:
        is_remembered = meaning in graph.watched or any(graph.baselines.levels(meaning))
        if is_remembered or incidents_of(meaning, graph.incidents.values()):
            return meaning
    raise graph.unknown(name)


def _mutes(graph: LightGraph, own: Node) -> list[NodeMute]:
    now = time.time_ns() // 1_000  # the tracker keeps a mute a little beyond its end
    return [
        NodeMute(pattern=pattern, until=None if until is None else moment(until))
        for pattern, until in sorted(graph.mutes.items())
        if (until is None or until > now) and Muting([pattern]).covers(own.id)
    ]


def _heaviest(graph: LightGraph, own: Node, partners: Partners, k: int) -> Iterator[Partner]:
    for row in heaviest(partners.weights, partners.ids, k):
        other, first = partners.ids[row], int(partners.first_steps[row])
        pair = (other, own.id) if partners.direction == "in" else (own.id, other)
        # The graph forgets a pair that leaves it, while the baselines remember it for longer.
        if (remembered := graph.baselines.first_step(*pair)) is not None:
            first = min(first, remembered)
        yield Partner(
            node=other,
            side=partners.side,
            direction=partners.direction,
            weight=partners.weights[row],
            first_seen=None if first == UNKNOWN_STEP else moment(first * graph.step_length),
        )


def _activity(graph: LightGraph, own: Node) -> Iterator[Activity]:
    for level in graph.baselines.levels(own):
        direction: Direction = "out" if level.role == SOURCE else "in"
        yield Activity(
            direction=None if graph.edges.kind == "undirected" else direction,
            measure=level.measure,
            time=moment(level.step * graph.step_length),
            steps=level.steps,
            observed=rounded(level.observed),
            usual=None if level.usual is None else rounded(level.usual),
            text=level.text,
        )


def _standing(graph: LightGraph, own: Node, k: int) -> Standing:
    assert isinstance(graph, FrozenGraph)
    view, index = graph.view, graph.view.index(own)
    assert index is not None
    place = placed(view, prepared(graph, "centrality", None, graph.walk.centrality), index)
    scores = graph.walk.proximity(index)
    scores[index] = -np.inf
    return Standing(centrality=place.score, rank=place.rank, nearest=leaders(view, scores, k, None))
