"""graphtide and warm-started scipy on the same steps, each timed through to its answers."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mean
from typing import Protocol

import numpy as np

from benchmarks.harness import seconds
from benchmarks.warm_scipy import WarmSolver, warm_solvers
from graphtide.consumers.settings import Settings
from graphtide.models.arrays import Floats
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Node
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.scores import Origin, SideScores, as_row
from graphtide.models.proximity.standings import standings

DEFAULTS = Settings()
AGREEMENT = 2e-12  # in the 1-norm, between two answers that are each within 1e-12
_TOLERANCES = np.logspace(-9, -16, 15).tolist()


class Racer(Protocol):
    proximity: Proximity
    sources: list[Node]  # whose proximity each step finds, beside centrality

    def step_time(self, edges: StepEdges) -> float: ...

    def plans(self) -> dict[str, int]:
        """How often each method has run in those steps."""


class Witness:
    """Sees the answers that a proximity gives. Asking for them again would sway what it does."""

    def __init__(self, proximity: Proximity, nodes: Sequence[Node]) -> None:
        seats, self._answers = proximity.seats(nodes), proximity.answers
        self._origins = [None, *(seats[node] for node in nodes)]
        self._last: dict[Origin, list[SideScores]] = {}
        proximity.answers = self._watched  # type: ignore[method-assign]

    def scores(self) -> list[Floats]:
        """Centrality, then each node's proximity."""
        return [as_row(self._last[origin]) for origin in self._origins]

    def _watched(self, origins: Sequence[Origin]) -> Iterator[list[SideScores]]:
        self._last = {}
        for origin, answer in zip(origins, self._answers(origins), strict=True):
            self._last[origin] = answer
            yield answer


class Rival:
    """A solver that is given, in hindsight, the loosest tolerance at which it agrees with us.

    scipy stops on a residual in the 2-norm, and any fixed tolerance that is safe for the error in
    the 1-norm would handicap it. A try that disagrees is not timed.
    """

    def __init__(self, solver: WarmSolver, origins: list[int | None]) -> None:
        self.solver = solver
        self._guesses = {origin: solver.solve(origin, None, 1e-14)[1] for origin in origins}
        self._levels = dict.fromkeys(origins, 0)  # places in _TOLERANCES, which only ever tighten

    def answer_time(self, origin: int | None, expected: Floats) -> float:
        for level in range(self._levels[origin], len(_TOLERANCES)):
            start = time.perf_counter()
            scores, guess = self.solver.solve(origin, self._guesses[origin], _TOLERANCES[level])
            self.solver.leaders(scores, DEFAULTS.proximity.top_k)
            taken = time.perf_counter() - start
            if np.abs(scores - expected).sum() <= AGREEMENT:
                self._guesses[origin], self._levels[origin] = guess, level
                return taken
        raise AssertionError(f"{self.solver.name} disagrees with our scores from {origin}")


@dataclass(frozen=True)
class Result:
    ours: list[float]  # seconds for each step
    plans: dict[str, int]  # how often the planner chose each method
    scipy: dict[str, float]  # mean seconds for a step, by variant; the plain one comes first
    last_scores: list[Floats]


def race(racer: Racer, steps: list[StepEdges], shared: int) -> Result:
    """Setting up is not timed.

    scipy takes part in the first `shared` steps. It has no upkeep that a longer run would show.
    """
    graph, witness = racer.proximity.graph, Witness(racer.proximity, racer.sources)
    origins = [None, *map(graph.number, racer.sources)]
    solvers = warm_solvers(graph.matrix(), DEFAULTS.proximity.damping, graph.kind == "bipartite")
    rivals = [Rival(solver, origins) for solver in solvers]
    ours: list[float] = []
    theirs: dict[str, list[float]] = {solver.name: [] for solver in solvers}
    for edges in steps:
        ours.append(racer.step_time(edges))
        if len(ours) <= shared:
            ends = graph.sources.find(edges.sources), graph.targets.find(edges.targets)
            expected = witness.scores()
            for rival in rivals:
                adding = seconds(partial(rival.solver.add, *ends, edges.weights))
                answering = sum(map(rival.answer_time, origins, expected))
                theirs[rival.solver.name].append(adding + answering)
    means = {name: mean(times) for name, times in theirs.items()}
    return Result(ours, racer.plans(), means, witness.scores())


def step_time(proximity: Proximity, edges: StepEdges, watched: list[Node]) -> float:
    """From edges with text ids to the lists of a snapshot."""

    def work() -> None:
        proximity.graph.advance(edges.step)
        proximity.graph.apply(edges)
        standings(proximity, DEFAULTS.proximity.top_k, watched)

    return seconds(work)
