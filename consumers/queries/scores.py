"""The queries for what the tracker keeps anyway: centrality and anomaly scores."""

from typing import Annotated, Any

from pydantic import Field

from graphtide.consumers.queries.catalog import lookup
from graphtide.consumers.queries.ranking import Count, OnlySide, Scored, leaders, placed
from graphtide.consumers.queries.results import Result
from graphtide.consumers.tracking.frozen import FrozenGraph


class Centrality(Result):
    nodes: list[Scored]
    """The most central nodes of each side, or the one that was asked for."""


class Anomalies(Result):
    anomaly: dict[str, Any]
    """As in a snapshot, or the scores of the one node that was asked for."""


@lookup()
def centrality(
    graph: FrozenGraph,
    *,
    node: Annotated[str | None, Field(description="Give this node's score and rank.")] = None,
    side: OnlySide = None,
    k: Count = 10,
) -> Centrality:
    """The most central nodes, by PageRank."""
    view = graph.view
    asked = None if node is None else graph.find(node, side or "source")
    if not len(view):
        return Centrality(graph=graph.name, time=graph.time, nodes=[])
    scores = graph.walk.centrality()
    nodes = leaders(view, scores, k, side) if asked is None else [placed(view, scores, asked)]
    return Centrality(graph=graph.name, time=graph.time, nodes=nodes)


@lookup()
def anomalies(
    graph: FrozenGraph,
    *,
    node: Annotated[str | None, Field(description="Give this node's scores.")] = None,
    k: Count = 10,
) -> Anomalies:
    """The current anomaly scores and reconstruction errors."""
    if node is None:
        found = graph.scores.anomalies(k)
    else:
        found = graph.scores.anomaly_of(graph.view.node(graph.find(node)))
    return Anomalies(graph=graph.name, time=graph.time, anomaly=found)
