"""The graph as it stands at the current step."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, Protocol
from weakref import WeakSet

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats
from graphtide.models.compiling import kernel
from graphtide.models.graph.additions import Batch
from graphtide.models.graph.decay import Decay
from graphtide.models.graph.edges import Events, StepEdges
from graphtide.models.graph.frozen_edges import FrozenEdges
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.nodes import Nodes, follow
from graphtide.models.graph.pairs import pack, unpack
from graphtide.models.graph.tombstones import Tombstones
from graphtide.models.graph.totals import Change, Totals
from graphtide.models.graph.view import GraphView, Kind, Node, Side
from graphtide.models.graph.window import Window
from graphtide.models.state import State, in_full

Aggregation = Literal["window", "global", "decay"]

# What one step adds to a pair is held to this range, so that no sum or product leaves a float's.
LIGHTEST, HEAVIEST = 1e-100, 1e100


class Moves(NamedTuple):
    """Pairs whose true weight rose or fell, other than by the decay that all pairs share."""

    sources: Ids
    targets: Ids
    gains: Floats


class Follower(Protocol):
    """Something that keeps in step with a graph."""

    def changed(self, change: Change) -> None:
        """Called after each change, with the nodes already added or gone."""

    def rebased(self, kept: list[Bools] | None) -> None:
        """All stored weights were rescaled, or each side was renumbered to its `kept` slots."""


class Graph:
    """A weighted graph whose nodes exist while they have an edge.

    `sources` and `targets` number the nodes. They are one table unless the graph is bipartite.

    >>> graph = Graph("directed", "window", window_steps=2)
    >>> graph.advance(0)
    >>> graph.apply(StepEdges.of(0, ["a", "b"], ["b", "c"]))
    >>> graph.node_count, graph.edge_count
    (3, 2)
    >>> graph.advance(2)
    >>> graph.node_count, graph.edge_count
    (0, 0)
    """

    def __init__(
        self,
        kind: Kind,
        aggregation: Aggregation,
        *,
        window_steps: int | None = None,
        half_life_steps: float | None = None,
        reach: int = 1,
    ) -> None:
        """Removals may come up to `reach` steps late, or in a window as late as it is long."""
        self.kind = kind
        self.totals = _totals(aggregation, window_steps, half_life_steps, reach)
        self._tombstones = Tombstones()
        self.sides = [Nodes(), Nodes()] if kind == "bipartite" else [Nodes()]
        self.step: int | None = None
        self.edge_count = 0
        self.version = 0  # rises whenever a true weight changes
        self.followers: WeakSet[Follower] = WeakSet()
        self._view: GraphView | None = None
        self._moves: list[Moves] | None = None

    @property
    def sources(self) -> Nodes:
        return self.sides[0]

    @property
    def targets(self) -> Nodes:
        return self.sides[-1]

    @property
    def node_count(self) -> int:
        return sum(map(len, self.sides))

    def number(self, node: Node) -> int | None:
        """A node's place when the sides' slots are laid end to end; None if it has no edge."""
        if self.kind != "bipartite" or node.side != "target":
            return self.sources.get(node.id)
        slot = self.targets.get(node.id)
        return None if slot is None else self.sources.size + slot

    def present(self) -> Bools:
        """Which of those places hold a node."""
        return np.concatenate([side.present() for side in self.sides])

    def advance(self, step: int) -> None:
        """Expire or decay up to and including `step`. An earlier step changes nothing."""
        if self.step is not None and step <= self.step:
            return
        self.step = step
        self._tombstones.kept_from = max(self._tombstones.kept_from, step - self.totals.reach + 1)
        self._age(self.totals.advance(step))

    def change_span(self, window_steps: int, half_life_steps: float) -> None:
        """A shorter window expires its excess now. A new half-life acts from this step on."""
        span = window_steps if isinstance(self.totals, Window) else half_life_steps
        self._age(self.totals.change_span(span, self.step))

    def apply(self, edges: StepEdges) -> None:
        """Take in the current step's edges, or late ones, which expire or decay from their step.

        Additions and removals act in the order of their times, or at equal times as they come.
        A weight of 0 adds no edge.
        """
        if self.step is None or edges.step > self.step:
            raise ValueError(f"edges of step {edges.step} came before the graph advanced to it")
        valid, removals = survey(edges.weights, edges.removed)
        if valid < len(edges):
            raise ValueError("a weight is negative or not a number")
        events, weights = edges.events or Events.at_start(edges.weights), edges.weights
        if (first_times := self._tombstones.first_times(edges)) is not None:
            events, weights = events.since(first_times)
        if removals:
            self._remove(edges.only(edges.removed))
        sources, targets = edges.sources, edges.targets
        if np.count_nonzero(weights) < len(weights):
            added = weights > 0
            sources, targets, weights = sources[added], targets[added], weights[added]
            events = events.only(added)
        if len(weights) and self.totals.keeps(edges.step):
            keys = self.sources.add(sources)  # packed in place: fresh memory is slow to touch
            keys <<= 32
            keys |= self.targets.add(targets)
            weights = np.maximum(weights, LIGHTEST)
            np.minimum(weights, HEAVIEST, out=weights)
            self._record(self.totals.add(Batch(edges.step, keys, weights, events)))

    def forget(self, name: str) -> None:
        """Delete the nodes with this id, with their edges and the memory of their removals."""
        self._tombstones.forget(name)
        pairs, node = self.totals.pairs, Ids.one(name)
        sources, targets = unpack(keys := pairs.keys[: pairs.size])
        is_its = (sources == self.sources.find(node)) | (targets == self.targets.find(node))
        if len(keys := keys[is_its & (pairs.weights[: pairs.size] > 0)]):
            self._record(self.totals.remove(keys))
            self._reclaim()

    def admissible(self, edges: StepEdges, max_nodes: int, max_edges: int) -> Bools | None:
        """Which rows may enter within the limits, first come first served; None if all may.

        Only a new pair is ever refused. Room that a removal makes counts from the next call.
        """
        node_room, edge_room = max_nodes - self.node_count, max_edges - self.edge_count
        fits = 2 * len(edges) <= node_room and len(edges) <= edge_room
        if fits or not self.totals.keeps(edges.step):
            return None
        sources, targets = self.sources.find(edges.sources), self.targets.find(edges.targets)
        allowed = (edges.weights == 0) | (self.totals.pairs.weights_of(pack(sources, targets)) > 0)
        admitted: set[tuple[Nodes, str]] = set()
        for row in np.flatnonzero(~allowed).tolist():
            if edge_room <= 0:
                break
            new = {(self.sources, edges.sources[row])} if sources[row] < 0 else set()
            new |= {(self.targets, edges.targets[row])} if targets[row] < 0 else set()
            if len(new - admitted) <= max(node_room - len(admitted), 0):
                allowed[row] = True
                admitted |= new
                edge_room -= 1
        return None if allowed.all() else allowed

    @contextmanager
    def recording(self) -> Iterator[list[Moves]]:
        """Collect what is added, expired and removed meanwhile. A pair may move more than once."""
        self._moves = []
        try:
            yield self._moves
        finally:
            self._moves = None

    def matrix(self) -> csr_array:
        """Stored weights by source and target slot. An undirected edge is there once."""
        return self.totals.pairs.matrix((self.sources.size, self.targets.size))

    def view(self) -> GraphView:
        """The graph now, with true weights. Its nodes keep the order of their slots."""
        if self._view is None:
            present = [side.present() for side in self.sides]
            matrix = self.matrix()
            matrix.data *= self.totals.scale
            if not all(side.all() for side in present):
                matrix = matrix[present[0]][:, present[-1]]
            ids = np.concatenate([side.texts() for side in self._ids()])
            self._view = GraphView.from_matrix(self.kind, ids, matrix)
        return self._view

    def freeze(self) -> FrozenEdges:
        """The edges now, copied but not sorted."""
        pairs = self.totals.pairs
        names: list[Side | None] = ["source", "target"] if self.kind == "bipartite" else [None]
        return FrozenEdges(
            self.kind,
            {name: side.ids.copy() for name, side in zip(names, self.sides, strict=True)},
            pairs.keys[: pairs.size].copy(),
            pairs.weights[: pairs.size].copy(),
            self.totals.scale,
            self.totals.first_steps.copy(),
        )

    def state(self) -> State:
        """Nodes are numbered as in `view`, but from 0 on each side."""
        self.totals.pairs.merge()  # `first_steps` go in order of key, which renumbering keeps
        keys, totals = self.totals.state()
        present = [side.present() for side in self.sides]
        numbers = [np.cumsum(kept, dtype=np.int32) - 1 for kept in present]
        return {
            "step": self.step,
            "version": self.version,
            "ids": [ids.texts for ids in self._ids()],
            "sources": lambda: numbers[0][keys() >> 32],
            "targets": lambda: numbers[-1][keys() & 0xFFFF_FFFF],
            "totals": totals,
            "first_steps": self.totals.first_steps,
            "tombstones": self._tombstones.state(),
        }

    def restore(self, state: State) -> None:
        self.step, self.version, self._view = state["step"], state["version"], None
        self.sides = [Nodes(ids) for ids in state["ids"]]
        keys = pack(state["sources"].astype(np.int64), state["targets"].astype(np.int64))
        self.totals.restore(keys, state["totals"])
        self.totals.pairs.merge()
        self.totals.first_steps[:] = state["first_steps"]
        self._tombstones.restore(state["tombstones"])
        if self.step is not None:
            for _ in self.totals.advance(self.step):
                raise ValueError("the stored graph was built with a longer window or half-life")
        size = self.totals.pairs.size
        arrival = Change(self.totals.pairs.keys[:size], np.zeros(size), np.ones(size))
        self.edge_count = follow(arrival, self.sources, self.targets)

    def _remove(self, removals: StepEdges) -> None:
        step, sources, targets = removals.step, removals.sources, removals.targets
        times = np.zeros(len(removals), np.int64)
        times = times if removals.removed_at is None else removals.removed_at
        self._tombstones.note(step, sources, targets, times)
        keys = pack(self.sources.find(sources), self.targets.find(targets))
        # Where a node is unknown the key is negative, as no pair's is.
        if (known := self.totals.pairs.weights_of(keys) > 0).any():
            newer = self.totals.additions.after(step, keys[known], times[known])
            self._record(self.totals.remove(keys[known], spared=newer))
            self._reclaim()

    def _ids(self) -> list[Ids]:
        return [side.ids[side.present()] for side in self.sides]

    def _age(self, changes: Iterator[Change]) -> None:
        """`changes` does its work as it is read."""
        scale, rebases = self.totals.scale, self.totals.rebases
        for change in changes:
            self._record(change)
        if self.totals.rebases != rebases:
            for follower in self.followers:
                follower.rebased(None)
        if self.edge_count and (self.totals.scale, self.totals.rebases) != (scale, rebases):
            self._touch()
        self._reclaim()

    def _record(self, change: Change) -> None:
        if self._moves is not None:
            sources, targets = unpack(change.keys)
            gains = (change.after - change.before) * self.totals.scale
            self._moves.append(Moves(self.sources.ids[sources], self.targets.ids[targets], gains))
        self.edge_count += follow(change, self.sides[0], self.sides[-1])
        self.totals.pairs.tidy(self.edge_count)
        self._touch()
        for follower in self.followers:
            follower.changed(change)

    def _touch(self) -> None:
        self.version += 1
        self._view = None

    def _reclaim(self) -> None:
        """Renumber the nodes once most slots are free, as they are when a burst has passed."""
        slots = sum(side.size for side in self.sides)
        if slots > 4 * self.node_count + self.edge_count // 4 + 1024:
            kept = [side.present() for side in self.sides]
            self.restore(in_full(self.state()))
            for follower in self.followers:
                follower.rebased(kept)


def _totals(
    aggregation: Aggregation, window: int | None, half_life: float | None, reach: int
) -> Totals:
    if aggregation == "window":
        if window is None or window < 1:
            raise ValueError(f"a window needs window_steps of 1 or more, not {window}")
        return Window(window)
    if aggregation == "decay":
        if half_life is None or not half_life > 0:
            raise ValueError(f"decay needs half_life_steps above 0, not {half_life}")
        return Decay(half_life, reach)
    return Totals(reach)


@kernel
def survey(weights: Floats, removed: Bools) -> tuple[int, int]:
    """How many weights are 0 or more, and how many rows are removals."""
    valid = removals = 0
    for at in range(len(weights)):
        valid += weights[at] >= 0
        removals += removed[at]
    return valid, removals
