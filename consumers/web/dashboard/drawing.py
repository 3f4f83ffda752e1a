"""Gives each node of a small subgraph a place on the page."""

import math
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, Field

from graphtide.stream.records import Side

_MOST_BY_FORCE = 100  # nodes, since its time grows faster than their square
_MOST_IN_COLUMN = 18

Links = tuple[tuple[int, int], ...]
Places = list[tuple[float, float]]


class _Node(BaseModel):
    node: str
    side: Side | None = None
    score: float | None = None
    query: bool = False  # it is what the subgraph is about


class _Edge(BaseModel):
    source: str
    target: str
    weight: float = 1.0


class Subgraph(BaseModel):
    """As alerts and queries give one. An edge may name a node that is not listed."""

    bipartite: bool
    nodes: list[_Node] = Field(default=[], max_length=100)
    edges: list[_Edge] = Field(max_length=1_000)

    def drawing(self) -> dict[str, Any]:
        """The nodes, a place for each, and the edges between their positions in that list."""
        nodes = {(node.node, node.side): node for node in self.nodes}
        sides: tuple[Side | None, ...] = ("source", "target") if self.bipartite else (None, None)
        ends = [((edge.source, sides[0]), (edge.target, sides[1])) for edge in self.edges]
        for name, side in (end for pair in ends for end in pair):
            nodes.setdefault((name, side), _Node(node=name, side=side))
        numbers = {key: number for number, key in enumerate(nodes)}
        links = tuple((numbers[source], numbers[target]) for source, target in ends)
        return {
            "nodes": [node.model_dump() for node in nodes.values()],
            "places": _lay_out(tuple(side for _, side in nodes), links),
            "edges": [
                {"from": source, "to": target, "weight": edge.weight}
                for (source, target), edge in zip(links, self.edges, strict=True)
            ],
        }


@lru_cache(maxsize=256)  # a few shapes recur
def _lay_out(sides: tuple[Side | None, ...], links: Links) -> Places:
    """Within 1 of the origin, and wider than tall."""
    nodes = len(sides)
    if nodes < 3:
        return [(0.0, 0.0)] * nodes if nodes < 2 else [(-0.7, 0.0), (0.7, 0.0)]
    if nodes > _MOST_BY_FORCE:
        return _ring(nodes)
    if links and all(0 in link for link in links):  # most alerts are stars round their node
        return [(0.0, 0.0), *_ring(nodes - 1)]
    if all(sides) and max(map(sides.count, set(sides))) <= _MOST_IN_COLUMN:
        return _columns(sides, links)
    return _by_force(nodes, links)


def _columns(sides: tuple[Side | None, ...], links: Links) -> Places:
    """Sources on the left. Sorting each side by its neighbours' heights untangles the edges."""
    heights = [0.0] * len(sides)

    def pull(node: int) -> float:
        near = [heights[a + b - node] for a, b in links if node in (a, b)]
        return sum(near) / max(len(near), 1)

    for side in ("source", "target") * 3:
        column = sorted((n for n, own in enumerate(sides) if own == side), key=pull, reverse=True)
        gap = min(0.6, 2 / max(len(column) - 1, 1))
        for row, node in enumerate(column):
            heights[node] = round(gap * ((len(column) - 1) / 2 - row), 3)
    return [(-0.8 if side == "source" else 0.8, y) for side, y in zip(sides, heights, strict=True)]


def _ring(nodes: int) -> Places:
    angles = (math.tau * i / nodes for i in range(nodes))
    return [(round(math.cos(angle), 3), round(math.sin(angle), 3)) for angle in angles]


def _by_force(nodes: int, links: Links) -> Places:
    import networkx as nx  # slow to load, and many replays never need it
    import numpy as np

    graph = nx.empty_graph(nodes)
    graph.add_edges_from(links)
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    # Left at infinity, the distance between components would shrink each of them to a dot.
    apart = 1 + max(max(row.values()) for row in hops.values())
    distances = {a: {b: hops[a].get(b, apart) for b in graph} for a in graph}
    # From a perfect circle, a symmetric graph can stay stuck in a poor layout.
    start = {i: (math.cos(2.4 * i) * (1 + i / nodes), math.sin(2.4 * i)) for i in graph}
    places = np.array(list(nx.kamada_kawai_layout(graph, dist=distances, pos=start).values()))
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    extent = np.abs(places).max(axis=0)
    places /= np.maximum(extent, extent.max() / 2)  # fills the frame, but a path stays a line
    return [(x, y) for x, y in places.round(3).tolist()]
