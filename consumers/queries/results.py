"""What the answers to all queries have in common."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict

from graphtide.models.graph.view import Side


class Part(BaseModel):
    """A piece of an answer. On the command line, a list of them is a table."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class NamedNode(Part):
    node: str
    """The node's id."""
    side: Side | None
    """Null unless the graph is bipartite."""


class WeightedEdge(Part):
    """In a bipartite graph, `source` is on the source side."""

    source: str
    target: str
    weight: float


class Result(Part):
    """An answer that has `nodes` and `edges` is a subgraph, and can be written as GraphML."""

    graph: str
    """The graph's name."""
    time: datetime
    """The end of the step that the answer is about."""
