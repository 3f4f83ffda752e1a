"""The latest steps of a graph, kept for timelines."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.ids import Ids
from graphtide.models.state import State


class PastStep(NamedTuple):
    step: int
    sources: Ids
    targets: Ids
    weights: Floats


class StepHistory:
    """The pairs that gained weight in each of the latest steps. The oldest steps make room.

    A step keeps at most a fiftieth of `max_pairs`, as a seeded sample that favours heavy pairs, so
    that one flood cannot push out the past.
    """

    def __init__(self, max_steps: int = 10_080, max_pairs: int = 200_000) -> None:
        self._max_steps, self._max_pairs = max_steps, max_pairs
        self._steps: deque[PastStep] = deque()
        self._pairs = 0

    def add(self, edges: StepEdges) -> None:
        sources, targets, weights = edges.sources, edges.targets, edges.weights
        most = max(self._max_pairs // 50, 1)
        if len(rows := weights.nonzero()[0]) > most:
            draws = np.random.default_rng(abs(edges.step)).standard_exponential(len(rows))
            waits = draws / np.log1p(weights[rows])
            rows = rows[waits <= np.partition(waits, most - 1)[most - 1]][:most]
        if len(rows) < len(weights):
            sources, targets = sources[rows], targets[rows]
        if len(rows):  # copies, so that the history never keeps a larger batch alive
            self._append(PastStep(edges.step, sources.packed(), targets.packed(), weights[rows]))

    def forget(self, name: str) -> None:
        wanted, steps = IdTable(Ids.one(name)), self._steps
        self._steps, self._pairs = deque(), 0
        for step, sources, targets, weights in steps:
            if (kept := (wanted.find(sources) < 0) & (wanted.find(targets) < 0)).any():
                self._append(
                    PastStep(step, sources[kept].packed(), targets[kept].packed(), weights[kept])
                )

    def freeze(self) -> Sequence[PastStep]:
        """The steps, oldest first. Safe to share by threads."""
        return tuple(self._steps)

    def _append(self, step: PastStep) -> None:
        self._steps.append(step)
        self._pairs += len(step.weights)
        while len(self._steps) > self._max_steps or self._pairs > self._max_pairs:
            self._pairs -= len(self._steps.popleft().weights)

    def state(self) -> State:
        steps = self._steps
        ends = [step.sources for step in steps] + [step.targets for step in steps]
        table = IdTable()
        numbers = table.add(Ids.joined(ends))
        return {
            "steps": np.array([step.step for step in steps], dtype=np.int64),
            "sizes": np.array([len(step.weights) for step in steps], dtype=np.int64),
            "ids": table.ids.texts(),
            "sources": numbers[: self._pairs].astype(np.int32),
            "targets": numbers[self._pairs :].astype(np.int32),
            "weights": np.concatenate([np.empty(0), *(step.weights for step in steps)]),
        }

    def restore(self, state: State) -> None:
        ids, start = Ids.of(state["ids"]), 0
        for step, size in zip(state["steps"].tolist(), state["sizes"].tolist(), strict=True):
            rows = slice(start, start + size)
            sources, targets = (ids[state[end][rows]].packed() for end in ("sources", "targets"))
            self._append(PastStep(step, sources, targets, state["weights"][rows].copy()))
            start += size
