"""Reconstruction error of each step against the recent past (Tong's thesis, section 8.5.2)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.colibri.subspace import Subspace
from graphtide.models.anomalies.colibri.traffic import Traffic
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Kind
from graphtide.models.state import State

HOUR, DAY = 3600, 86_400
MAX_PERIOD = 60  # steps
MAX_WAITING = 50_000  # entries; a period ends early rather than hold more
# The share of a node that is explained is rounded to this, which leaves out what BLAS adds to it.
GRAIN = 2.0**-26


class NodeErrors(NamedTuple):
    """The nodes of one side that were active in a step."""

    ids: Texts
    errors: Floats  # the squared residual of the node's log-weights
    energies: Floats  # their squared length, which is the most that the error can be

    def top(self, k: int) -> list[tuple[str, float]]:
        """Up to k nodes with an error, the largest first and ties by id."""
        sizes = for_ranking(self.errors)
        floor = np.partition(sizes, -k)[-k] if 0 < k < len(sizes) else 0.0
        leading = np.flatnonzero((sizes >= floor) & (sizes > 0)).tolist()
        leading.sort(key=lambda node: (-sizes[node], self.ids[node]))
        return [(self.ids[node], float(self.errors[node])) for node in leading[:k]]


@dataclass(frozen=True, slots=True)
class StepErrors:
    """How badly the past explains one step. In an undirected graph the two sides are the same."""

    step: int
    sources: NodeErrors
    targets: NodeErrors
    source_of: Ints  # for each of the step's pairs, its place in `sources`
    target_of: Ints

    @property
    def error(self) -> float:
        """The squared error of the whole graph: the mean of the two sides' totals."""
        return float(self.sources.errors.sum() + self.targets.errors.sum()) / 2

    @property
    def energy(self) -> float:
        return float(self.targets.energies.sum())

    @property
    def accuracy(self) -> float:
        """Eq. 8.6, from 0 to 1."""
        energy = self.energy
        return max(0.0, 1 - self.error / energy) if energy else 1.0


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

    def __init__(self, kind: Kind, step_seconds: float, samples: int = 64, seed: int = 0) -> None:
        if samples < 1:
            raise ValueError(f"at least one column must be sampled, not {samples}")
        self._undirected = kind == "undirected"
        self._period = min(max(round(HOUR / step_seconds), 1), MAX_PERIOD)
        self._half_life = max(DAY / step_seconds, 24 * self._period)  # steps
        self._seed = seed
        self._by_target = Subspace(samples)
        self._by_source = self._by_target if self._undirected else Subspace(samples)
        self._learnt_steps = 0
        self._waiting: list[Traffic] = []
        self._waiting_entries = 0
        self.latest: StepErrors | None = None  # never changed in place, so threads may share it

    def update(self, edges: StepEdges) -> StepErrors | None:
        """The step's errors; None if it has no weight, or nothing has been learnt yet."""
        if not edges.weights.any():
            return None
        traffic = Traffic.of_step(edges, self._undirected)
        if self._learnt_steps:
            targets = sources = _errors(self._by_target, traffic)
            if not self._undirected:
                sources = _errors(self._by_source, traffic.transposed())
            pairs = len(edges)
            self.latest = StepErrors(
                edges.step, sources, targets, traffic.rows[:pairs], traffic.columns[:pairs]
            )
        self._waiting.append(traffic)
        self._waiting_entries += len(traffic.values)
        # The first periods double in length, so that a young stream has a basis at once.
        due = min(self._period, self._learnt_steps)
        if len(self._waiting) >= due or self._waiting_entries >= MAX_WAITING:
            self._learn()
        return self.latest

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

    def state(self) -> State:
        latest = self.latest and {
            "step": self.latest.step,
            "sources": self.latest.sources._asdict(),
            "targets": self.latest.targets._asdict(),
            "source_of": self.latest.source_of,
            "target_of": self.latest.target_of,
        }
        return {
            "by_target": self._by_target.state(),
            "by_source": None if self._undirected else self._by_source.state(),
            "learnt_steps": self._learnt_steps,
            "waiting": [traffic._asdict() for traffic in self._waiting],
            "latest": latest,
        }

    def restore(self, state: State) -> None:
        self._by_target.restore(state["by_target"])
        if not self._undirected:
            self._by_source.restore(state["by_source"])
        self._learnt_steps = state["learnt_steps"]
        self._waiting = [Traffic(**traffic) for traffic in state["waiting"]]
        self._waiting_entries = sum(len(traffic.values) for traffic in self._waiting)
        if latest := state["latest"]:
            sides = {side: NodeErrors(**latest[side]) for side in ("sources", "targets")}
            self.latest = StepErrors(**latest | sides)


def _errors(subspace: Subspace, traffic: Traffic) -> NodeErrors:
    energies = traffic.column_energies()
    shares = subspace.explained(traffic) / np.where(energies > 0, energies, 1)
    shares = np.minimum(np.rint(shares / GRAIN) * GRAIN, 1)
    return NodeErrors(traffic.column_ids, energies * (1 - shares), energies)
