"""Proximity and centrality that follow a changing graph."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling.lanes import WIDTH
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.totals import Change
from graphtide.models.graph.view import Node
from graphtide.models.proximity.core.upkeep import TrackedCore, most_columns
from graphtide.models.proximity.degrees import FixedDegrees
from graphtide.models.proximity.guesses import Guesses
from graphtide.models.proximity.planner import Method, Planner, Problem, cheapest_update
from graphtide.models.proximity.scores import AllScores, Order, Origin, Seat, SideScores, as_row
from graphtide.models.proximity.solvers.base import TOLERANCE
from graphtide.models.proximity.solvers.bipartite import BipartiteSolver
from graphtide.models.proximity.solvers.general import GeneralSolver
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges
from graphtide.models.proximity.walk import Walk, check_damping
from graphtide.models.state import State

Degrees = Literal["live", "fixed"]

_MOST_DRIFT = 1e-9
_QUERY_ORIGINS = 8  # what a frozen walk is taken to be asked for


class Proximity:
    """Follows a graph lazily: changes wait until someone asks. Restore it after its graph.

    `method` overrules the planner wherever that method can run, for tests and benchmarks.

    >>> from graphtide.models.graph.edges import StepEdges
    >>> graph = Graph("bipartite", "global")
    >>> proximity = Proximity(graph, damping=0.5)
    >>> graph.advance(0)
    >>> graph.apply(StepEdges.of(0, ["ann", "bob"], ["KDD", "KDD"], [1, 3]))
    >>> proximity.scores([Node("KDD", "target")]).round(4).tolist()
    [[0.0833, 0.25, 0.6667]]
    >>> proximity.take_counts()
    ({'rebuild': 1}, 0)
    """

    def __init__(
        self,
        graph: Graph,
        *,
        damping: float = 0.95,
        degrees: Degrees = "live",
        core_memory: int = 4 * 2**30,
        method: Method | None = None,
    ) -> None:
        check_damping(damping)
        self.graph, self.damping, self.method = graph, damping, method
        self.core: TrackedCore | None = None
        self._core_memory = core_memory
        self._fixed = FixedDegrees(graph) if degrees == "fixed" else None
        self._planner = Planner()
        self._plans: Counter[str] = Counter()
        self._recent = 0  # pairs changed since the last answer
        self._paths, self._uncounted = 0.0, math.inf  # of two hops; and changes since that count
        self._guesses = Guesses()
        self._walk: Walk | None = None
        graph.followers.add(self)

    def scores(self, origins: Sequence[Node | None]) -> Floats:
        """A row for each origin, which must have an edge: its proximity, or centrality for None.

        Columns are numbered as by `Graph.number`. A row's errors add up to at most 1e-12.
        """
        seats = self.seats(filter(None, origins))
        if absent := [node for node in origins if node and node not in seats]:
            raise ValueError(f"{absent[0].id!r} has no edge")
        answers = self.answers([node and seats[node] for node in origins])
        return np.array([as_row(sides) for sides in answers])

    def seats(self, nodes: Iterable[Node]) -> dict[Node, Seat]:
        """Of those that have an edge."""
        by_side: dict[int, list[Node]] = {}
        for node in nodes:
            side = TARGET if self.graph.kind == "bipartite" and node.side == "target" else SOURCE
            by_side.setdefault(side, []).append(node)
        seats: dict[Node, Seat] = {}
        for side, named in by_side.items():
            slots = self.graph.sides[side].find(Ids.of(node.id for node in named)).tolist()
            seats |= {
                n: Seat(side, slot) for n, slot in zip(named, slots, strict=True) if slot >= 0
            }
        return seats

    def answers(self, origins: Sequence[Origin]) -> Iterator[list[SideScores]]:
        """Each origin's scores by side, a few in memory at a time. They hold until a change."""
        if not origins:
            return
        if self.graph.kind != "bipartite":
            self._plans["sparse"] += 1
            yield from self._swept(origins)
        else:
            by_core = self._plan(len(origins))
            if self.core and self.core.carries(origins):
                yield from self.core.answers(origins)
            else:
                yield from self._solved(origins, by_core)

    def of_pairs(self, sources: Ints, targets: Ints) -> Floats:
        """From the slots of sources to those of targets, by an exact core, or NaN without one.

        It is 0 where a slot is -1.
        """
        graph, found = self.graph, np.zeros(len(sources))
        if graph.kind != "bipartite":
            return found + np.nan
        if (known := (sources >= 0) & (targets >= 0)).any():
            self._plan(1, needs_core=True)
            deque(self.answers([None]), maxlen=0)  # which rebuilds a core that has drifted
            core = self.core
            found[known] = core.proximities(sources[known], targets[known]) if core else np.nan
        return found

    def freeze(self) -> Walk:
        """The walk as it is now, for use in any thread while the graph moves on."""
        graph, view = self.graph, self.graph.view()
        if self._walk is None or self._walk.graph is not view:
            self._walk, core = None, None
            if graph.kind == "bipartite" and graph.edge_count and self._plan(_QUERY_ORIGINS):
                core = self.core
            # The view has true weights, and the core stands for stored ones.
            frozen = core.frozen(scale=graph.totals.scale) if core else None
            degrees = self._fixed.of_all()[graph.present()] if self._fixed else None
            self._walk = Walk(view, self.damping, degrees, frozen)
        return self._walk

    def take_counts(self) -> tuple[dict[str, int], int]:
        """Since the last call: how often each method was chosen, and how many degrees rose."""
        plans, self._plans, raised = dict(self._plans), Counter(), 0
        if self._fixed:
            raised, self._fixed.raised = self._fixed.raised, 0
        return plans, raised

    def state(self) -> State:
        """Only fixed degrees: all else follows from the graph, and is computed again."""
        return {"degrees": self._fixed.state() if self._fixed else None}

    def restore(self, state: State) -> None:
        if (self._fixed is None) != (state["degrees"] is None):
            raise ValueError("live and fixed degrees cannot restore each other's state")
        self.core, self._guesses, self._walk = None, Guesses(), None
        if self._fixed:
            self._fixed.restore(state["degrees"])

    def changed(self, change: Change) -> None:
        self._recent += len(change.keys)
        self._walk = None
        if self._fixed:
            self._fixed.changed(change)
        if self.core:
            self.core.note(change.keys)
            if not self.core.useful():
                self.core = None

    def rebased(self, kept: list[Bools] | None) -> None:
        self.core, self._guesses, self._walk = None, Guesses(), None
        if self._fixed:
            self._fixed.rebased(kept)

    def update_core(self, method: Method) -> None:
        """Make the core exact by `single`, `batch` or `rebuild`, without asking for scores."""
        if self.core and method != "rebuild":
            try:
                self.core.update(singly=method == "single")
            except np.linalg.LinAlgError:  # rounding made the update singular
                method = "rebuild"
        if not self.core or method == "rebuild":
            method, self.core = "rebuild", None  # frees the old core first
            try:
                self.core = TrackedCore(self.graph, self.damping, self._fixed, self._core_memory)
            except (np.linalg.LinAlgError, MemoryError):
                method, self._core_memory = "sparse", 0
        self._plans[method] += 1

    def _swept(self, origins: Sequence[Origin]) -> Iterator[list[SideScores]]:
        solver = GeneralSolver(Edges.of_graph(self.graph), self.damping, self._degrees())
        present = self.graph.present()
        order = Order.of(present)
        for group, guess in self._groups(origins, len(present)):
            starts = np.zeros((len(group), len(present)))
            for start, origin in zip(starts, group, strict=True):
                slots = [origin.slot] if origin else order.slots
                start[slots] = 1 / len(slots)
            solutions = solver.forward(starts.T, TOLERANCE, guess)
            self._guesses.remember(group, solutions)
            for scores in solutions.T:
                if self.graph.kind == "directed" and not self._fixed:
                    scores /= scores.sum()  # a walk at a dead end restarts
                yield [AllScores(order, scores[order.slots])]

    def _solved(self, origins: Sequence[Origin], by_core: bool) -> Iterator[list[SideScores]]:
        """By a pass over the edges. With an exact core, the solutions are carried on from here."""
        core = self.core.frozen() if self.core and by_core else None
        solver = BipartiteSolver(Edges.of_graph(self.graph), self.damping, self._degrees(), core)
        is_exact, core = core is not None and core.difference is None, None
        inner, outer = Order.of(solver.occupied), solver.layout.order()
        checked: list[tuple[Floats, float]] = []
        for group, guess in self._groups(origins, len(solver.diagonal)):
            solved = solver.walks(group, TOLERANCE, guess)
            scores = solved.solutions * solver.diagonal
            self._guesses.remember(group, scores.T)
            if is_exact:
                checked += zip(solved.solutions, solved.residuals, strict=True)
            for near, far in zip(scores, solved.outer, strict=True):
                sides = AllScores(inner, near[inner.slots]), AllScores(outer, far)
                yield [sides[side != solver.inner_side] for side in (SOURCE, TARGET)]
        self._review(solver, solver.products / math.ceil(len(origins) / WIDTH))
        if is_exact and self.core and solver.core:
            self.core.carry(dict(zip(origins, checked, strict=True)), solver)

    def _groups(
        self, origins: Sequence[Origin], unknowns: int
    ) -> Iterator[tuple[Sequence[Origin], Floats | None]]:
        """As many as one sweep serves, with a guess at their answers."""
        if any(origins):  # centrality is also asked for alone, between the watched nodes' turns
            self._guesses.keep_only(origins)
        for first in range(0, len(origins), WIDTH):
            group = origins[first : first + WIDTH]
            yield group, self._guesses.recall(group, unknowns)

    def _degrees(self) -> Floats | None:
        return self._fixed.of_all() / self.graph.totals.scale if self._fixed else None

    def _plan(self, origins: int, needs_core: bool = False) -> bool:
        """Do to the core what is best for the next answer, and say whether it is to be used."""
        graph, recent, self._recent = self.graph, self._recent, 0
        if self.core and not self.core.useful():
            self.core = None
        if self.core and not self.core.backlog():
            return True
        smaller = min(graph.sources.size, graph.targets.size)
        method: Method
        if not graph.edge_count or smaller > most_columns(self._core_memory):
            method = "sparse"
        elif needs_core:
            method = cheapest_update(self._problem(origins, recent))
        elif self._fixed and graph.totals.scale != 1:
            method = self.method or "sparse"  # decay would outdate a core at the next step
        else:
            method = self.method or self._planner.choose(self._problem(origins, recent))
        if method == "sparse" or (method == "stale" and self.core):
            self._plans[method] += 1
        else:
            self.update_core(method)
        return method != "sparse" and self.core is not None

    def _problem(self, origins: int, recent: int) -> Problem:
        graph, core = self.graph, self.core
        sizes = graph.sources.size, graph.targets.size
        self._uncounted += recent
        if self._uncounted > graph.edge_count / 8:  # counting takes a pass over the edges
            counts = Edges.of_graph(graph).counts(TARGET if sizes[0] < sizes[1] else SOURCE) * 1.0
            self._paths, self._uncounted = float(counts @ counts), 0
        backlog, rank = (core.backlog(), core.rank()) if core else (None, 0)
        size = core.size if core else min(sizes)
        return Problem(graph.edge_count, size, self._paths, origins, recent, backlog, rank)

    def _review(self, solver: BipartiteSolver, products: float) -> None:
        """Learn from a solve. With an exact core it takes one product by S; more is suspect."""
        if solver.core is None:
            self._planner.observe(products)
            return
        core = self.core
        suspect = core and core.updates and not core.backlog() and products > 1
        if core and suspect and not solver.drift(core.frozen().multiply) < _MOST_DRIFT:
            solver.core = core = None  # lets go of the old matrix
            self.update_core("rebuild")
