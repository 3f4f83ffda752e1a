"""Keeps a graph within `limits.nodes` and `limits.edges`."""

import sys

import numpy as np

from graphtide.models.arrays import Bools
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.stream.decoding import Code
from graphtide.stream.settings.limits import LimitSettings

Refusal = tuple[Bools, Code, str]  # rows of a step, and why


def within_limits(
    graph: Graph, edges: StepEdges, limits: LimitSettings
) -> tuple[Bools | None, list[Refusal]]:
    """The rows that fit, or None if all do."""
    fits = graph.admissible(edges, limits.nodes, limits.edges)
    if fits is None:
        return None, []
    nodes_fit = graph.admissible(edges, limits.nodes, sys.maxsize)
    no_node = np.zeros_like(fits) if nodes_fit is None else ~fits & ~nodes_fit
    return fits, [
        (no_node, Code.LIMIT_NODES, f"the graph would exceed limits.nodes ({limits.nodes})"),
        (
            ~fits & ~no_node,
            Code.LIMIT_EDGES,
            f"the graph would exceed limits.edges ({limits.edges})",
        ),
    ]
