"""Which nodes and pairs one graph follows: those in the settings, and the changes made since."""

from typing import Any

from graphtide.consumers.settings.sections import TrackingSettings, WatchedNode, WatchedPair
from graphtide.models.graph.view import Node, Side
from graphtide.models.state import State
from graphtide.stream.journal import Watch

Pair = tuple[Node, Node]


class WatchList:
    def __init__(self, graph: str, settings: TrackingSettings) -> None:
        # True if added, False if taken off. A change that the settings agree with is dropped.
        self._node_changes: dict[Node, bool] = {}
        self._pair_changes: dict[Pair, bool] = {}
        self._has_sides = settings.graph.kind == "bipartite"
        ours = (None, graph)
        self._set_nodes = [self._node(w) for w in settings.proximity.watch if w.graph in ours]
        self._set_pairs = [self._pair(w) for w in settings.proximity.pairs if w.graph in ours]
        self._merge()

    def __bool__(self) -> bool:
        return bool(self.nodes or self.pairs)

    def holds(self, node: Node, other: Node | None) -> bool:
        return (node, other) in self.pairs if other else node in self.nodes

    def change(self, change: Watch) -> None:
        for node in change.nodes:
            self._node_changes[self._node(WatchedNode(**node))] = change.watched
        for pair in change.pairs:
            self._pair_changes[self._pair(WatchedPair(**pair))] = change.watched
        self._merge()

    def forget(self, name: str) -> None:
        """What the settings list is theirs to take back."""
        nodes = [node for node in self.nodes if node.id == name]
        pairs = [pair for pair in self.pairs if name in (pair[0].id, pair[1].id)]
        self._node_changes = {k: on for k, on in self._node_changes.items() if k not in nodes}
        self._pair_changes = {k: on for k, on in self._pair_changes.items() if k not in pairs}
        self._merge()

    def state(self) -> State:
        return {
            "nodes": [[*node, on] for node, on in self._node_changes.items()],
            "pairs": [
                [*source, *target, on] for (source, target), on in self._pair_changes.items()
            ],
        }

    def restore(self, state: State) -> None:
        self._node_changes = {Node(*row[:2]): row[2] for row in state["nodes"]}
        self._pair_changes = {(Node(*row[:2]), Node(*row[2:4])): row[4] for row in state["pairs"]}
        self._merge()

    def _merge(self) -> None:
        self.nodes: list[Node] = _apply(self._set_nodes, self._node_changes)
        self.pairs: list[Pair] = _apply(self._set_pairs, self._pair_changes)

    def _node(self, watch: WatchedNode) -> Node:
        return self._sided(*watch.ends()[0])

    def _pair(self, watch: WatchedPair) -> Pair:
        source, target = watch.ends()
        return self._sided(*source), self._sided(*target)

    def _sided(self, node: str, side: Side) -> Node:
        return Node(node, side if self._has_sides else None)


def _apply(from_settings: list[Any], changes: dict[Any, bool]) -> list[Any]:
    listed = dict.fromkeys(from_settings, True)
    for item in [item for item, watched in changes.items() if watched == (item in listed)]:
        del changes[item]
    return [item for item, watched in (listed | changes).items() if watched]
