"""Reconstruction error of each step against the recent past (Tong's thesis, section 8.5.2)."""

from collections.abc import Iterator

import numpy as np

from graphtide.models.anomalies.colibri.errors import NodeErrors, StepErrors
from graphtide.models.anomalies.colibri.projection import column_errors
from graphtide.models.anomalies.colibri.subspace import Subspace
from graphtide.models.anomalies.colibri.traffic import Numbering, Traffic
from graphtide.models.anomalies.seasons import DAY, HOUR
from graphtide.models.anomalies.tuning import SAMPLES
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Kind
from graphtide.models.state import State

__all__ = ["NodeErrors", "Reconstruction", "StepErrors"]

MAX_PERIOD = 60  # steps
MAX_WAITING = 50_000  # entries; a period ends early rather than hold more


class Reconstruction:
    """Scores each step against a basis of the steps before it, and only then learns it.

    A target's error is the part of its column, who came to it, that lies outside the span of the
    sampled targets' columns. A source's is the same for rows. The bases move once a period: an
    hour's worth of steps, at least 1 and at most 60. Steps without edges do not count, so a gap
    neither costs nor erases anything.

    >>> def step(number, source, target):
    ...     return StepEdges.of(number, [source], [target])
    >>> model = Reconstruction("bipartite", step_seconds=60)
    >>> model.update(step(0, "ann", "mail")) is None  # nothing to compare with yet
    True
    >>> round(model.update(step(1, "ann", "mail")).accuracy, 6)
    1.0
    >>> [node for node, error in model.update(step(2, "eve", "mail")).targets.top(3)]
    ['mail']
    """

    def __init__(
        self, kind: Kind, step_seconds: float, samples: int = SAMPLES, seed: int = 0
    ) -> None:
        if samples < 1:
            raise ValueError(f"at least one column must be sampled, not {samples}")
        self._undirected = kind == "undirected"
        self._period = min(max(round(HOUR / step_seconds), 1), MAX_PERIOD)
        self._half_life = max(DAY / step_seconds, 24 * self._period)  # steps
        self._seed = seed
        self._numbering = Numbering()
        self._by_target = Subspace(samples)
        self._by_source = self._by_target if self._undirected else Subspace(samples)
        self._learnt_steps = 0
        self._waiting: list[Traffic] = []
        self._waiting_entries = 0
        self.latest: StepErrors | None = None  # never changed in place, so threads may share it

    def update(self, edges: StepEdges) -> StepErrors | None:
        """The step's errors; None if it has no weight, or nothing has been learnt yet."""
        if not np.count_nonzero(edges.weights):
            return None
        traffic = Traffic.of_step(edges, self._numbering)
        numbers = traffic.rows, traffic.columns
        if self._undirected:
            traffic = traffic.symmetric()
        if self._learnt_steps:
            ids = edges.sources, edges.targets
            self.latest = StepErrors(
                edges.step, ids, numbers, *self._score(traffic), self._undirected
            )
        self._waiting.append(traffic)
        self._waiting_entries += len(traffic.values)
        # The first periods double in length, so that a young stream has a basis at once.
        due = min(self._period, self._learnt_steps)
        if len(self._waiting) >= due or self._waiting_entries >= MAX_WAITING:
            self._learn()
        return self.latest

    def forget(self, name: str) -> None:
        self.latest = self.latest and self.latest.without(name)
        if (number := self._numbering.get(name)) is not None:
            self._by_target.forget(number)
            self._by_source.forget(number)
            self._waiting = [traffic.without(number) for traffic in self._waiting]
            self._waiting_entries = sum(len(traffic.values) for traffic in self._waiting)

    def _score(self, traffic: Traffic) -> tuple[Floats, float, float]:
        """The errors of each pair's ends, the graph's error, and its energy."""
        rows, columns, values = traffic
        if self._undirected:
            errors = np.empty(len(values))
            totals = column_errors(self._by_target.basis, rows, columns, values, errors)
            return errors.reshape(2, -1), *totals
        errors = np.empty((2, len(values)))
        of_sources, _ = column_errors(self._by_source.basis, columns, rows, values, errors[0])
        of_targets, energy = column_errors(self._by_target.basis, rows, columns, values, errors[1])
        return errors, (of_sources + of_targets) / 2, energy

    def _learn(self) -> None:
        traffic = Traffic.summed(self._waiting)
        fade = 0.5 ** (len(self._waiting) / self._half_life)
        # Seeding each period by its place in the stream leaves no generator to be saved.
        random = np.random.default_rng([self._seed, self._learnt_steps])
        self._by_target.learn(traffic, fade, random)
        if not self._undirected:
            self._by_source.learn(traffic.transposed(), fade, random)
        self._learnt_steps += len(self._waiting)
        self._waiting, self._waiting_entries = [], 0
        self._numbering.note(traffic.rows, traffic.columns)
        self._numbering.keep_only(self._held())

    def _held(self) -> Iterator[Ints]:
        for side in (self._by_target, self._by_source):
            yield side.columns.nodes
            yield side.reservoir.held

    def state(self) -> State:
        return {
            "by_target": self._by_target.state(self._numbering),
            "by_source": None if self._undirected else self._by_source.state(self._numbering),
            "learnt_steps": self._learnt_steps,
            "waiting": [traffic.state(self._numbering) for traffic in self._waiting],
            "latest": self.latest and self.latest.state(),
        }

    def restore(self, state: State) -> None:
        """Also from a sample of another size."""
        self._by_target.restore(state["by_target"], self._numbering)
        if not self._undirected:
            self._by_source.restore(state["by_source"], self._numbering)
        self._learnt_steps = state["learnt_steps"]
        self._waiting = [Traffic.restored(traffic, self._numbering) for traffic in state["waiting"]]
        self._waiting_entries = sum(len(traffic.values) for traffic in self._waiting)
        self.latest = state["latest"] and StepErrors.restored(state["latest"], self._undirected)
        self._numbering.note(np.arange(self._numbering.size))
