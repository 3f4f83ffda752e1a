"""A monitor with its graph, driven as the tracker drives it, and plain traffic to give it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from graphtide.models.anomalies.baselines import Baselines
from graphtide.models.anomalies.features import Feature
from graphtide.models.anomalies.history import History
from graphtide.models.anomalies.monitor import Monitor
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from tests.support.stateful import stored

SOURCES = [f"s{i}" for i in range(40)]
TARGETS = [f"t{i}" for i in range(40)]


class Watcher:
    def __init__(
        self, kind="bipartite", step_seconds=300, *, window=60, nodes=(), pairs=(), **tuning
    ):
        self.options = dict(kind=kind, step_seconds=step_seconds, window=window, **tuning)
        self.graph = Graph(kind, "window", window_steps=window)
        self.proximity = Proximity(self.graph)
        self.monitor = Monitor(
            self.graph, self.proximity, step_seconds=step_seconds, tuning=Tuning(**tuning)
        )
        self.watch, self.snapshot_every = (nodes, pairs), None
        self.changes = []  # (step, change)
        self.empty_steps = 0

    @property
    def step(self):
        """The next one."""
        return 0 if self.graph.step is None else self.graph.step + 1

    def feed(self, edges):
        while (due := self.monitor.next_due()) is not None and max(due, self.step) < edges.step:
            self.empty_steps += 1
            self._close(StepEdges.of(max(due, self.step), [], []))
        return self._close(edges)

    def _close(self, edges):
        self.graph.advance(edges.step)
        scored = self.monitor.score(edges, lambda: self.graph.apply(edges))
        ranks = None
        snapshot = bool(self.snapshot_every) and edges.step % self.snapshot_every == 0
        if snapshot or any(self.watch):
            ranks = standings(self.proximity, 5 * snapshot, *self.watch, centrality=snapshot)
        report = self.monitor.decide(scored, ranks)
        self.changes += [(edges.step, change) for change in report.changes]
        return report

    def run(self, steps, extra=(), rate=40, scale=1.0):
        """Steady traffic plus `extra` rows of (source, target, count). Gives what fired."""
        before = len(self.changes)
        for step in range(self.step, self.step + steps):
            rows = steady(step, rate(step) if callable(rate) else rate)
            rows += extra(step) if callable(extra) else extra
            if rows:
                edges = edges_of(step, rows, self.graph.kind == "undirected")
                self.feed(replace(edges, weights=edges.weights * scale))
        return [change for _, change in self.changes[before:] if change.status == "firing"]

    def copy(self, **tuning):
        other = Watcher(**self.options | tuning)
        other.restore(stored(self.state()))
        return other

    def state(self):
        return {name: getattr(self, name).state() for name in ("graph", "proximity", "monitor")}

    def restore(self, state):
        for name in ("graph", "proximity", "monitor"):
            getattr(self, name).restore(state[name])


def history_of(kind, step_seconds):
    return History(Graph(kind, "global"), step_seconds, Tuning(detectors=()))


class OneFeature:
    """Baselines for plain keys, which are handed their amounts."""

    def __init__(self, step_seconds, **options):
        history = history_of("bipartite", step_seconds)
        self.age, self._slots = history.age, history.pairs
        feature = Feature("given", "burst", "pair", lambda step: step.amounts, 10, **options)
        self.baselines = Baselines(self._slots, [feature])

    def score(self, step, keys, amounts, factor=1.0, floor=np.inf):
        rows, edges = self._slots.activate(keys, step), SimpleNamespace(step=step)
        given = SimpleNamespace(
            edges=edges, amounts=amounts, factors=np.full(4, factor), surprise=1
        )
        return self.baselines.score(given, rows, {"burst": floor})["given"]


def steady(step, rate):
    """Each source calls the hub t0, or one of the three targets that are its own."""
    random = np.random.default_rng(step)
    count = random.poisson(rate)
    sources = random.integers(0, len(SOURCES), count)
    targets = (sources + random.integers(0, 3, count)) % len(TARGETS) * (random.random(count) < 0.6)
    return [(SOURCES[s], TARGETS[t], 1) for s, t in zip(sources, targets, strict=True)]


def edges_of(step, rows, undirected=False):
    sources, targets, counts = zip(*rows, strict=True)
    edges = StepEdges.of(step, sources, targets, counts, undirected=undirected)
    return replace(edges, counts=edges.weights.astype(np.int64))


def scan(source="s3", count=100):
    return [(source, f"probe{i}", 1) for i in range(count)]


def flood(target="t5", count=2_000, name="forged"):
    return [(f"{name}{i}", target, 1) for i in range(count)]


def pages(changes):
    return [change for change in changes if change.severity == "critical"]


def only(changes):
    assert len(changes) == 1, [change.summary for change in changes]
    return changes[0]
