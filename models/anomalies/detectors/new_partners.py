"""Who is behind a node's rise in centrality."""

from collections.abc import Sequence

from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.graph.frozen_edges import FrozenEdges
from graphtide.models.graph.view import Node

LEAST_EDGES = 10
_NOISE = 1e-6  # sums differ in their last bits after a restore, which must break no tie


def new_partners(
    edges: FrozenEdges, node: Node, since: int, typical_weight: float, mutes: Sequence[Muting]
) -> list[str]:
    """Those whose edges with the node began after the step `since`, the heaviest first.

    There are none unless they bring half of its weight, and that of ten edges. Other rises come
    from edges that expire, or from two nodes that answer only each other and so trap the walk.
    """
    *outward, partners = edges.partners(node)  # in a directed graph only what arrives counts
    ignored = {node.id} if node.side is None else set()
    for out in outward:  # the one that gets most of its weight only hands its own score back
        ignored.update(out.ids[out.weights > (0.5 + _NOISE) * out.weights.sum()])
    is_new = partners.first_steps > since
    weights = for_ranking(partners.weights[is_new]).tolist()
    found = sorted(
        (-weight, name)
        for name, weight in zip(partners.ids[is_new].tolist(), weights, strict=True)
        if name not in ignored and not any(muting.covers(name) for muting in mutes)
    )
    weight = -sum(weight for weight, _ in found)
    least = max(LEAST_EDGES * typical_weight, partners.weights.sum() / 2)
    return [name for _, name in found] if weight >= least * (1 - _NOISE) else []
