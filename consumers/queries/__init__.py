"""Questions about a graph, as typed functions.

graph = load("edges.csv", "graphtide.toml")
proximity(graph, source="alice", k=5).nodes
"""

from graphtide.consumers.queries.catalog import BadQueryError
from graphtide.consumers.queries.communities import communities
from graphtide.consumers.queries.loading import load
from graphtide.consumers.queries.proximity import proximity
from graphtide.consumers.queries.scores import anomalies, centrality
from graphtide.consumers.queries.timeline import timeline
from graphtide.consumers.tracking.frozen import FrozenGraph, UnknownNodeError

__all__ = [
    "BadQueryError",
    "FrozenGraph",
    "UnknownNodeError",
    "anomalies",
    "centrality",
    "communities",
    "load",
    "proximity",
    "timeline",
]
