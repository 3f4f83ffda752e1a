"""graphtide and warm-started scipy on the same steps, each timed through to its top ten."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mean

import numpy as np

from benchmarks.graphs import Synthetic
from benchmarks.harness import seconds
from benchmarks.warm_scipy import WarmSolver, warm_solvers
from graphtide.consumers.settings import Settings
from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node, Side
from graphtide.models.proximity.planner import Method
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.scores import Origin, SideScores, as_row
from graphtide.models.proximity.standings import standings

DEFAULTS = Settings()
AGREEMENT = 2e-12  # in the 1-norm, between two answers that are each within 1e-12
_TOLERANCES = np.logspace(-9, -16, 15).tolist()


class RememberingProximity(Proximity):
    """Keeps its last scores for the check. Asking for them again would sway the planner."""

    def answers(self, origins: Sequence[Origin]) -> Iterator[list[SideScores]]:
        self._last = list(super().answers(origins))
        return iter(self._last)

    @property
    def last_scores(self) -> list[Floats]:
        return [as_row(sides) for sides in self._last]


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
    """Mean seconds for a step."""

    ours: float
    plans: dict[str, int]  # how often the planner chose each method
    scipy: float
    scipy_name: str  # of the quickest variant
    proximity: RememberingProximity  # as the last step left it


def race(
    shape: Synthetic, steps: list[StepEdges], watched: list[Node], method: Method | None = None
) -> Result:
    """On the default settings, unless `method` overrules the planner. Setting up is not timed."""
    graph = _default_graph(shape)
    walk = DEFAULTS.proximity
    proximity = RememberingProximity(
        graph, damping=walk.damping, degrees=walk.degrees, method=method
    )
    standings(proximity, walk.top_k, watched)
    proximity.take_counts()
    origins = [None, *map(graph.number, watched)]
    solvers = warm_solvers(graph.matrix().copy(), walk.damping, shape.kind == "bipartite")
    rivals = [Rival(solver, origins) for solver in solvers]
    ours: list[float] = []
    theirs: dict[str, list[float]] = {solver.name: [] for solver in solvers}
    for edges in steps:
        ours.append(step_time(proximity, edges, watched))
        ends = _slots(graph, edges.sources, "source"), _slots(graph, edges.targets, "target")
        for rival in rivals:
            adding = seconds(partial(rival.solver.add, *ends, edges.weights))
            answering = sum(map(rival.answer_time, origins, proximity.last_scores))
            theirs[rival.solver.name].append(adding + answering)
    best = min(theirs, key=lambda name: mean(theirs[name]))
    return Result(mean(ours), proximity.take_counts()[0], mean(theirs[best]), best, proximity)


def step_time(proximity: Proximity, edges: StepEdges, watched: list[Node]) -> float:
    """From edges with text ids to the lists of a snapshot."""

    def work() -> None:
        proximity.graph.advance(edges.step)
        proximity.graph.apply(edges)
        standings(proximity, DEFAULTS.proximity.top_k, watched)

    return seconds(work)


def _default_graph(shape: Synthetic) -> Graph:
    settings = DEFAULTS.graph
    graph = Graph(shape.kind, settings.aggregation, window_steps=settings.window // settings.step)
    graph.advance(0)
    graph.apply(shape.edges())
    return graph


def _slots(graph: Graph, ids: Texts, side: Side) -> Ints:
    """Each id's number within its side."""
    if graph.kind != "bipartite":
        return np.array([graph.number(Node(name)) for name in ids])
    numbers = np.array([graph.number(Node(name, side)) for name in ids])
    return numbers - graph.sources.size if side == "target" else numbers
