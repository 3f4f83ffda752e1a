"""Labels that stay with a community while its members come and go."""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.explanations.communities.factoring import SAMPLES, TOLERANCE, Factoring
from graphtide.models.explanations.communities.grouping import group_nodes, node_draws
from graphtide.models.graph.view import GraphView, Node
from graphtide.models.state import State

ANCHORS = 32
# The price of an update, in pairs of traffic.
SETUP_COST = 5000
EDGE_COST = 4
OFFER_CREDIT = 250  # so that a small, quiet graph is followed too
MAX_SAVED = 50_000

Anchors = Mapping[Node, str]  # some members of each community, with its label


class Community(NamedTuple):
    label: str
    members: Ints  # from the highest degree down


def find_communities(
    graph: GraphView, anchors: Anchors, samples: int = SAMPLES, tolerance: float = TOLERANCE
) -> list[Community]:
    """The communities now, largest first. Each takes the label of the anchors that it holds.

    After a split the label goes with most of its anchors; after a merge, the label with the most
    survives. A new label is a digest of the leading member, so asking twice gives the same one.
    """
    return _communities(graph, anchors, Factoring(samples, tolerance))


def _communities(graph: GraphView, anchors: Anchors, factoring: Factoring) -> list[Community]:
    draws = node_draws(graph)
    numbers = group_nodes(graph, draws, factoring)
    degrees = graph.symmetric.sum(axis=1)
    order = np.lexsort((draws, -degrees, numbers))
    groups = np.split(
        order, np.searchsorted(numbers[order], np.arange(numbers.max(initial=-1) + 1))
    )
    groups = sorted(groups[1:], key=lambda group: (-len(group), graph.node(group[0])))
    names = {node.id for node in anchors}
    anchored = np.fromiter(map(names.__contains__, graph.ids.tolist()), bool, len(graph))
    votes = Counter(
        (place, label)
        for place, group in enumerate(groups)
        for member in group[anchored[group]]
        if (label := anchors.get(graph.node(member)))
    )
    labels: dict[int, str] = {}
    for place, label in sorted(votes, key=lambda pair: (-votes[pair], pair)):
        if place not in labels and label not in labels.values():
            labels[place] = label
    taken = set(anchors.values())
    for place, group in enumerate(groups):
        if place not in labels:
            labels[place] = _new_label(graph.node(group[0]), taken)
            taken.add(labels[place])
    return [Community(labels[place], group) for place, group in enumerate(groups)]


class CommunityLabels:
    """Follows the communities for a tracker. Queries only read `anchors`, so they change nothing.

    Traffic pays for the updates: a large graph is regrouped only after several times its own edges
    have arrived, so the cost per edge stays small however often an update is offered.
    """

    def __init__(self) -> None:
        self.anchors: Anchors = {}  # replaced, never changed, so threads may share it
        self._credit = MAX_SAVED
        self._factoring = Factoring()

    def count(self, pairs: int) -> None:
        """Note the size of a step."""
        self._credit += pairs

    def offer(self, edges: int, view: Callable[[], GraphView]) -> bool:
        """Regroup the graph, which has this many edges, if that is paid for. Says whether."""
        self._credit += OFFER_CREDIT
        cost = SETUP_COST + EDGE_COST * edges
        if not edges or self._credit < cost:
            return False
        self._credit = min(self._credit - cost, MAX_SAVED)
        self.update(view())
        return True

    def update(self, graph: GraphView) -> list[Community]:
        communities = _communities(graph, self.anchors, self._factoring)
        self.anchors = {
            graph.node(member): label
            for label, members in communities
            for member in members[:ANCHORS].tolist()
        }
        return communities

    def forget(self, name: str) -> None:
        self.anchors = {node: label for node, label in self.anchors.items() if node.id != name}

    def state(self) -> State:
        anchors = [[node.id, node.side, label] for node, label in self.anchors.items()]
        return {"anchors": anchors, "credit": self._credit, "factoring": self._factoring.state()}

    def restore(self, state: State) -> None:
        self.anchors = {Node(id_, side): label for id_, side, label in state["anchors"]}
        self._credit = state["credit"]
        self._factoring.restore(state["factoring"])


def _new_label(founder: Node, taken: set[str]) -> str:
    label = f"{founder.side}:{founder.id}"
    while True:
        label = "c" + hashlib.sha256(label.encode(errors="surrogatepass")).hexdigest()[:6]
        if label not in taken:
            return label
