"""Seeded graphs with skewed degrees and communities, at any scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.view import GraphView, Kind, Node

_COMMUNITIES = 40
_LOYALTY = 0.8  # the share of edges that stay in their source's community


@dataclass(frozen=True)
class Synthetic:
    """A generator of edges between numbered nodes. Ids sort as their numbers do."""

    kind: Kind
    source_count: int
    target_count: int
    edge_count: int  # drawn; repeats add up, so a few per cent fewer pairs come out
    seed: int = 0

    @cached_property
    def source_ids(self) -> Texts:
        return _ids("a" if self.kind == "bipartite" else "n", self.source_count)

    @cached_property
    def target_ids(self) -> Texts:
        return _ids("c", self.target_count) if self.kind == "bipartite" else self.source_ids

    @cached_property
    def _packed_ids(self) -> tuple[Ids, Ids]:
        return Ids.of(self.source_ids), Ids.of(self.target_ids)

    @cached_property
    def matrix(self) -> csr_array:
        """Weights by source and target number. Every node has an edge."""
        random = np.random.default_rng(self.seed)
        sources = self._sources(random, self.edge_count)
        if self.kind == "bipartite":
            sources[: self.source_count] = np.arange(self.source_count)
        targets = self._targets(random, sources)
        targets[-self.target_count :] = np.arange(self.target_count)
        sources[-self.target_count :] = self._in_community(
            random, targets[-self.target_count :], self._activity
        )
        return self._summed(sources, targets)

    def edges(self, step: int = 0) -> StepEdges:
        """The whole graph as one step."""
        return self._step(step, self.matrix)

    def more(self, step: int, count: int, *, targets: int | None = None) -> StepEdges:
        """`count` further edges of the same make, or confined to that many random targets."""
        random = np.random.default_rng([self.seed, step, count])
        sources = self._sources(random, count)
        if targets is None:
            ends = self._targets(random, sources)
        else:
            ends = random.choice(random.choice(self.target_count, targets, replace=False), count)
        if self.kind == "undirected":
            sources, ends = np.minimum(sources, ends), np.maximum(sources, ends)
        keys, counts = np.unique(sources << 32 | ends, return_counts=True)
        return self._rows(step, keys >> 32, keys & 0xFFFF_FFFF, counts.astype(np.float64))

    def view(self) -> GraphView:
        sides = [self.source_ids, self.target_ids][: 2 if self.kind == "bipartite" else 1]
        return GraphView.from_matrix(self.kind, np.concatenate(sides), self.matrix)

    def graph(self) -> Graph:
        """The whole graph under global aggregation, at step 0."""
        graph = Graph(self.kind, "global")
        graph.advance(0)
        graph.apply(self.edges())
        return graph

    def watch_list(self) -> list[Node]:
        """Ten sources from all over the graph, none of them a dead end."""
        active = np.flatnonzero(np.diff(self.matrix.indptr))
        names = self.source_ids[active[:: len(active) // 10][:10]]
        return [Node(name, "source" if self.kind == "bipartite" else None) for name in names]

    @cached_property
    def _activity(self) -> Floats:
        return self._skew(self.source_count, 0.6, 1)

    @cached_property
    def _popularity(self) -> Floats:
        return self._skew(self.target_count, 0.8, 2)

    def _skew(self, count: int, exponent: float, stream: int) -> Floats:
        """Cumulative chances that follow a power law, in a random order."""
        ranks = np.random.default_rng([self.seed, stream]).permutation(count)
        chances = np.cumsum((ranks + 10 + count / 2000) ** -exponent)
        return np.asarray(chances / chances[-1])

    def _sources(self, random: np.random.Generator, count: int) -> Ints:
        return self._activity.searchsorted(np.sort(random.random(count)))[random.permutation(count)]

    def _targets(self, random: np.random.Generator, sources: Ints) -> Ints:
        loyal = random.random(len(sources)) < _LOYALTY
        anywhere = random.integers(self.source_count, size=len(sources))
        homes = np.where(loyal, sources, anywhere) * self.target_count // self.source_count
        return self._in_community(random, homes, self._popularity)

    def _in_community(self, random: np.random.Generator, targets: Ints, chances: Floats) -> Ints:
        """For each target, a node of its community. A community is a range of numbers."""
        bounds = np.append(0, chances)[np.arange(_COMMUNITIES + 1) * len(chances) // _COMMUNITIES]
        home = targets * _COMMUNITIES // self.target_count
        return chances.searchsorted(random.uniform(bounds[home], bounds[home + 1]))

    def _summed(self, sources: Ints, targets: Ints) -> csr_array:
        if self.kind == "undirected":
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        ends = sources.astype(np.int32), targets.astype(np.int32)
        shape = self.source_count, self.target_count
        return csr_array((np.ones(len(sources)), ends), shape=shape)

    def _step(self, step: int, matrix: csr_array) -> StepEdges:
        pairs = matrix.tocoo()
        return self._rows(step, pairs.row, pairs.col, pairs.data)

    def _rows(self, step: int, sources: Ints, targets: Ints, weights: Floats) -> StepEdges:
        names = self._packed_ids[0][sources], self._packed_ids[1][targets]
        removed = np.zeros(len(weights), dtype=np.bool_)
        return StepEdges(step, *names, weights, weights.astype(np.int64), removed)


def acpost(scale: float = 1.0, *, targets: int | None = None, seed: int = 0) -> Synthetic:
    """Shaped like the thesis's authors and conferences: 418,236 x 3,571, with 1.1M edges.

    `scale` multiplies authors and edges. Below 1 it thins the conferences too, by its root.
    """
    targets = targets or round(3_571 * min(scale, 1) ** 0.5)
    return Synthetic("bipartite", round(418_236 * scale), targets, round(1_150_000 * scale), seed)


def skewed(kind: Kind, edges: int = 1_000_000, *, seed: int = 0) -> Synthetic:
    """A directed or undirected graph with eight edges a node."""
    return Synthetic(kind, edges // 8, edges // 8, edges, seed)


def _ids(prefix: str, count: int) -> Texts:
    return np.array([f"{prefix}{number:08d}" for number in range(count)], dtype=object)
