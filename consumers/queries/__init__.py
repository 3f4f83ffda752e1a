"""Questions about a graph, as typed functions.

`load` gives a graph, and every other function takes one: `proximity(load("e.csv"), source="a")`.
"""

from graphtide.consumers.queries.audit import audit
from graphtide.consumers.queries.catalog import BadQueryError
from graphtide.consumers.queries.centerpiece import centerpiece
from graphtide.consumers.queries.communities import communities
from graphtide.consumers.queries.export import export
from graphtide.consumers.queries.gateways import gateways
from graphtide.consumers.queries.loading import load
from graphtide.consumers.queries.node import node
from graphtide.consumers.queries.proximity import proximity
from graphtide.consumers.queries.scores import anomalies, centrality
from graphtide.consumers.queries.search import search
from graphtide.consumers.queries.shield import shield
from graphtide.consumers.queries.timeline import timeline
from graphtide.consumers.tracking.frozen import FrozenGraph, UnknownNodeError

__all__ = [
    "BadQueryError",
    "FrozenGraph",
    "UnknownNodeError",
    "anomalies",
    "audit",
    "centerpiece",
    "centrality",
    "communities",
    "export",
    "gateways",
    "load",
    "node",
    "proximity",
    "search",
    "shield",
    "timeline",
]
