"""Random streams of edges, and the slow, obvious graph and walk that they are checked against."""

import math

import numpy as np

from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.view import Node

KINDS = ["bipartite", "directed", "undirected"]
AGGREGATIONS = ["global", "window", "decay"]
WINDOW = 6
HALF_LIFE = 1.5
REACH = 10


def new_graph(kind, aggregation):
    return Graph(kind, aggregation, window_steps=WINDOW, half_life_steps=HALF_LIFE, reach=REACH)


def step_edges(step, rows):
    """From (source, target, weight) or (source, target, weight, removed), one for each pair."""
    rows = sorted((*row, False)[:4] for row in rows)
    sources, targets, weights, removed = zip(*rows, strict=True) if rows else [()] * 4
    return StepEdges(
        step,
        Ids.of(sources),
        Ids.of(targets),
        np.array(weights, dtype=float),
        np.ones(len(rows), dtype=np.int64),
        np.array(removed, dtype=bool),
    )


def feed(graph, item):
    now, edges = item
    graph.advance(now)
    graph.apply(edges)


def random_stream(kind, seed, *, steps=40, sources=12, targets=6, size=5, drift=0.2, gaps=True):
    """(current step, edges): with removals, zero weights, late edges, and ids that move on."""
    random, now, seen = np.random.default_rng(seed), 0, []
    for position in range(steps):
        now += int(random.choice([0, 1, 1, 1, 1, 1, 2, 9 if gaps else 1]))
        rows = {}
        for _ in range(random.integers(1, 2 * size)):
            pair = tuple(
                str(int(position * drift + random.integers(n))) for n in (sources, targets)
            )
            pair = tuple(sorted(pair)) if kind == "undirected" else pair
            weight = random.choice([0, 1, 1, 1, 2, random.uniform(0.1, 5)])
            if seen and random.random() < 0.25:
                rows[seen[-random.integers(min(len(seen), 8 * size))]] = weight * (weight > 1), True
            else:
                rows[pair] = weight, False
                seen.append(pair)
        late = int(random.integers(9)) if random.random() < 0.2 else 0
        yield now, step_edges(now - late, [(*pair, *row) for pair, row in rows.items()])


class SlowGraph:
    """Keeps every event, and sums them afresh when asked."""

    def __init__(self, kind, aggregation):
        self.kind, self.aggregation = kind, aggregation
        self.events = {}
        self.removed = {}  # by pair, the last step that removed it
        self.step = 0

    def advance(self, step):
        self.step = step
        if self.aggregation == "window":
            events = {
                pair: [event for event in events if event[0] > step - WINDOW]
                for pair, events in self.events.items()
            }
            self.events = {pair: kept for pair, kept in events.items() if kept}
        if self.aggregation == "decay":
            faded = step - step % math.ceil(HALF_LIFE) - 40 * HALF_LIFE
            self.events = {
                pair: events for pair, events in self.events.items() if max(events)[0] > faded
            }

    def apply(self, edges):
        sides = ("source", "target") if self.kind == "bipartite" else (None, None)
        for source, target, weight, removed in zip(
            edges.sources, edges.targets, edges.weights, edges.removed, strict=True
        ):
            pair = Node(source, sides[0]), Node(target, sides[1])
            if removed:
                self.removed[pair] = max(edges.step, self.removed.get(pair, edges.step))
                if newer := [event for event in self.events.pop(pair, ()) if event[0] > edges.step]:
                    self.events[pair] = newer
            if weight and edges.step >= self.removed.get(pair, edges.step):
                self.events.setdefault(pair, []).append((edges.step, weight))
        self.advance(self.step)

    def nodes(self):
        return sorted({node for pair in self.events for node in pair})

    def adjacency(self, nodes):
        number = {node: position for position, node in enumerate(nodes)}
        rate = 1 / HALF_LIFE if self.aggregation == "decay" else 0
        matrix = np.zeros((len(nodes), len(nodes)))
        for (source, target), events in self.events.items():
            total = math.fsum(weight * 2 ** ((step - self.step) * rate) for step, weight in events)
            matrix[number[source], number[target]] = total
            if self.kind != "directed":
                matrix[number[target], number[source]] = total
        return matrix


def nodes_of(view):
    return [view.node(index) for index in range(len(view))]


def dense_q(adjacency, damping, degrees=None):
    """(1 − c)(I − c D⁻¹W)⁻¹."""
    degrees = adjacency.sum(axis=1) if degrees is None else degrees
    transition = adjacency / np.where(degrees > 0, degrees, 1)[:, None]
    return (1 - damping) * np.linalg.inv(np.eye(len(adjacency)) - damping * transition)


def dense_scores(adjacency, damping, degrees=None):
    """A row for centrality, and then one for each node's proximity."""
    q = dense_q(adjacency, damping, degrees)
    scores = np.vstack([q.mean(axis=0), q])
    return scores / scores.sum(axis=1, keepdims=True) if degrees is None else scores
