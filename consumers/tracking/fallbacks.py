"""What a graph keeps so that it can go back on a leap in time that has yet to be proved."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from graphtide.consumers.tracking.engine import Engine
from graphtide.models.state import State
from graphtide.stream.steps import OpenSteps

# A sparse graph leaps at every other edge. So a copy of it serves for the leaps among so many.
_EDGES_PER_COPY = 10_000


@dataclass
class Fallback:
    engine: Engine  # as it was before the first of its leaps
    watermark: int | None
    leaps: list[int] = field(default_factory=list)  # for each, the last step of the old time
    edges: OpenSteps = field(default_factory=OpenSteps)  # applied since, up to the next fallback


class Fallbacks:
    def __init__(self) -> None:
        self.all: list[Fallback] = []  # oldest first

    @property
    def edge_count(self) -> int:
        return sum(len(fallback.edges) for fallback in self.all)

    @property
    def oldest_step(self) -> int | None:
        """The furthest that time may go back."""
        return self.all[0].leaps[0] if self.all else None

    def before_leap(self, last_step: int, engine: Engine, watermark: int | None) -> None:
        if not self.all or len(self.all[-1].edges) >= _EDGES_PER_COPY:
            self.all.append(Fallback(engine.copy(), watermark))
        self.all[-1].leaps.append(last_step)

    def note(self, applied: pa.Table) -> None:
        if self.all:
            self.all[-1].edges.add(applied)

    def forget(self, node: str) -> None:
        for fallback in self.all:
            fallback.engine.forget(node)
            fallback.edges.forget(node)

    def keep_for(self, oldest_step: int | None) -> None:
        """Only what it takes to go back to that step or a later one; with None, nothing."""
        self.all = [] if oldest_step is None else self.all[self._serving(oldest_step) :]

    def take(self, step: int) -> tuple[Fallback, int]:
        """The way back to a step, with all edges since, and the step at which time leapt there."""
        place = self._serving(step)
        (fallback, *later), self.all = self.all[place:], self.all[:place]
        for each in later:
            fallback.edges.add(each.edges.take_all())
        return fallback, max(leap for leap in fallback.leaps if leap <= step)

    def state(self) -> list[State]:
        return [
            vars(each) | {"engine": each.engine.state(), "edges": each.edges.state()}
            for each in self.all
        ]

    def restore(self, state: list[State], new_engine: Callable[[], Engine]) -> None:
        for stored in state:
            self.all.append(each := Fallback(new_engine(), stored["watermark"], stored["leaps"]))
            each.engine.restore(stored["engine"])
            each.edges.restore(stored["edges"])

    def _serving(self, step: int) -> int:
        return max(sum(fallback.leaps[0] <= step for fallback in self.all) - 1, 0)
