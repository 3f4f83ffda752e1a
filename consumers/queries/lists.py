"""Parameters that name several nodes: repeated, or with commas between them."""

from collections.abc import Sequence
from typing import Annotated

from graphtide.consumers.tracking.frozen import FrozenGraph

NODES = object()
Nodes = Annotated[Sequence[str], NODES]


def split_nodes(graph: FrozenGraph, names: Sequence[str]) -> list[str]:
    """An id may hold a comma, so a name is split only if it is no node and its first part is."""
    found = []
    for name in names:
        parts = [part.strip() for part in name.split(",")]
        is_list = "," in name and name not in graph and parts[0] in graph
        found += parts if is_list else [name]
    return found
