"""Proximity and centrality that follow a changing graph."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.totals import Change
from graphtide.models.graph.view import Node, mirrored
from graphtide.models.proximity.core.upkeep import TrackedCore, most_columns
from graphtide.models.proximity.degrees import FixedDegrees
from graphtide.models.proximity.guesses import Guesses
from graphtide.models.proximity.planner import Method, Planner, Problem
from graphtide.models.proximity.solvers.base import TOLERANCE, Solver
from graphtide.models.proximity.solvers.bipartite import BipartiteSolver
from graphtide.models.proximity.solvers.general import GeneralSolver
from graphtide.models.proximity.walk import Walk, check_damping
from graphtide.models.state import State

Degrees = Literal["live", "fixed"]

_MOST_DRIFT = 1e-9
_VALUES_AT_ONCE = 2**23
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
        self._recent = 0
        self._guesses = Guesses()
        self._walk: Walk | None = None
        graph.followers.add(self)

    def scores(self, origins: Sequence[Node | None]) -> Floats:
        """A row for each origin, which must have an edge: its proximity, or centrality for None.

        Columns are numbered as by `Graph.number`. A row's errors add up to at most 1e-12.
        """
        return np.array(list(self.score_rows(origins)))

    def score_rows(self, origins: Sequence[Node | None]) -> Iterator[Floats]:
        """The same rows, a few in memory at a time. The graph must not change meanwhile."""
        if not origins:
            return
        solver, present = self._solver(len(origins)), self.graph.present()
        self._guesses.keep_only(origins)
        count = max(_VALUES_AT_ONCE // max(len(present), 1), 1)
        for first in range(0, len(origins), count):
            group = origins[first : first + count]
            guess = self._guesses.recall(group, len(present[solver.unknowns]))
            scores = solver.forward(self._starts(group, present), TOLERANCE, guess)
            self._guesses.remember(group, scores[solver.unknowns])
            if self.graph.kind == "directed" and not self._fixed:
                scores /= scores.sum(axis=0)  # a walk at a dead end restarts
            yield from scores.T
        if isinstance(solver, BipartiteSolver):
            self._review(solver, solver.products / math.ceil(len(origins) / count))

    def freeze(self) -> Walk:
        """The walk as it is now, for use in any thread while the graph moves on."""
        graph, view = self.graph, self.graph.view()
        if self._walk is None or self._walk.graph is not view:
            self._walk, core = None, None
            if graph.kind == "bipartite" and graph.edge_count:
                core = self._plan(graph.matrix(), _QUERY_ORIGINS)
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

    def _solver(self, origins: int) -> Solver:
        graph, weights = self.graph, self.graph.matrix()
        degrees = self._fixed.of_all() / graph.totals.scale if self._fixed else None
        if graph.kind == "bipartite":
            core = self._plan(weights, origins)
            return BipartiteSolver(weights, self.damping, degrees, core.frozen() if core else None)
        self._plans["sparse"] += 1
        weights = mirrored(weights) if graph.kind == "undirected" else weights
        return GeneralSolver(weights, self.damping, degrees)

    def _plan(self, weights: csr_array, origins: int) -> TrackedCore | None:
        """Do to the core what is best for the next answer, and return it if it is to be used."""
        recent, self._recent = self._recent, 0
        if self.core and not self.core.useful():
            self.core = None
        if self.core and not self.core.backlog():
            return self.core
        method: Method
        if not weights.nnz or min(weights.shape) > most_columns(self._core_memory):
            method = "sparse"
        elif self._fixed and self.graph.totals.scale != 1:
            method = self.method or "sparse"  # decay would outdate a core at the next step
        else:
            method = self.method or self._planner.choose(self._problem(weights, origins, recent))
        if method == "sparse" or (method == "stale" and self.core):
            self._plans[method] += 1
        else:
            self.update_core(method)
        return None if method == "sparse" else self.core

    def _problem(self, weights: csr_array, origins: int, recent: int) -> Problem:
        flipped = weights.shape[0] < weights.shape[1]
        lengths = (np.bincount(weights.indices) if flipped else np.diff(weights.indptr)) * 1.0
        backlog, rank = (self.core.backlog(), self.core.rank()) if self.core else (None, 0)
        size = self.core.size if self.core else min(weights.shape)
        return Problem(weights.nnz, size, float(lengths @ lengths), origins, recent, backlog, rank)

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

    def _starts(self, origins: Sequence[Node | None], present: Bools) -> Floats:
        starts = np.zeros((len(origins), len(present)))
        for start, origin in zip(starts, origins, strict=True):
            if origin is None:
                start[:] = present / self.graph.node_count
            elif (number := self.graph.number(origin)) is not None:
                start[number] = 1
            else:
                raise ValueError(f"{origin.id!r} has no edge")
        return starts.T
