"""Where to put the nodes of a small subgraph."""

import math
from functools import lru_cache

MOST_NODES = 100


@lru_cache(maxsize=256)  # most alerts are stars, so a few shapes recur
def lay_out(nodes: int, links: tuple[tuple[int, int], ...]) -> list[tuple[float, float]]:
    """A place for each node, within 1 of the origin, with the longer extent along x."""
    if nodes < 3:
        return [(0.0, 0.0)] * nodes if nodes < 2 else [(-1.0, 0.0), (1.0, 0.0)]
    import networkx as nx  # slow to load, and a replay with no alert never needs it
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
    return [(x, y) for x, y in (places / np.abs(places).max()).round(3).tolist()]
