"""Proximity and centrality that follow a changing graph."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from graphtide.models.arrays import Bools, Floats
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.totals import Change
from graphtide.models.graph.view import mirrored
from graphtide.models.proximity.degrees import FixedDegrees
from graphtide.models.proximity.solvers import TOLERANCE, make_solver
from graphtide.models.proximity.walk import Walk
from graphtide.models.state import State

Degrees = Literal["live", "fixed"]


class Proximity:
    """Create it with its graph, and restore it after its graph."""

    def __init__(
        self,
        graph: Graph,
        *,
        damping: float = 0.95,
        degrees: Degrees = "live",
        core_memory: int = 4 * 2**30,
    ) -> None:
        self.graph = graph
        self.damping = damping
        self._fixed = FixedDegrees(graph) if degrees == "fixed" else None
        self._plans: Counter[str] = Counter()
        graph.followers.add(self)

    def changed(self, change: Change) -> None:
        if self._fixed:
            self._fixed.changed(change)

    def rebased(self, kept: list[Bools] | None) -> None:
        if self._fixed:
            self._fixed.rebased(kept)

    def scores(self, origins: Sequence[int | None]) -> Floats:
        graph = self.graph
        present = np.concatenate([side.present() for side in graph.sides])
        starts = np.zeros((len(present), len(origins)))
        for column, origin in enumerate(origins):
            if origin is None:
                starts[:, column] = present / graph.node_count
            else:
                starts[origin, column] = 1
        matrix = mirrored(graph.matrix()) if graph.kind == "undirected" else graph.matrix()
        degrees = self._degrees()
        if degrees is not None:
            degrees /= graph.totals.scale
        self._plans["sparse"] += 1
        scores = make_solver(graph.kind, matrix, self.damping, degrees).forward(starts, TOLERANCE)
        return (scores if self._fixed else scores / scores.sum(axis=0)).T

    def freeze(self) -> Walk:
        degrees = self._degrees()
        if degrees is not None:
            degrees = degrees[np.concatenate([side.present() for side in self.graph.sides])]
        return Walk(self.graph.view(), self.damping, degrees)

    def take_counts(self) -> tuple[dict[str, int], int]:
        """Since the last call: how often each method was chosen, and how many degrees rose."""
        plans, self._plans, raised = dict(self._plans), Counter(), 0
        if self._fixed:
            raised, self._fixed.raised = self._fixed.raised, 0
        return plans, raised

    def state(self) -> State:
        return {"degrees": self._fixed.state() if self._fixed else None}

    def restore(self, state: State) -> None:
        if self._fixed:
            self._fixed.restore(state["degrees"])

    def _degrees(self) -> Floats | None:
        if self._fixed is None:
            return None
        return np.concatenate([self._fixed.of(side) for side in range(len(self.graph.sides))])
