"""Backpressure between input partitions.

A step stays open until the slowest partition has passed it, and the trackers hold in memory every
edge that the faster ones deliver meanwhile. So a partition that is too far ahead waits.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from graphtide.consumers.service.transactions.state_topic import FORMAT, is_ours
from graphtide.stream.log import Committed

_RUNS_PER_LIMIT = 50


@dataclass
class Pace:
    """One partition's place in offsets and in event time. Workers share it with their offsets."""

    position: int
    time: int | None = None  # of the last edge read
    newest: int | None = None  # of any edge read
    runs: list[tuple[int, int]] = field(default_factory=list)  # perhaps ahead: last time, edges

    @property
    def ahead(self) -> int:
        return sum(edges for _, edges in self.runs)

    def read(self, edges: int, time: int, newest: int, limit: int) -> None:
        self.time = time
        self.newest = newest if self.newest is None else max(self.newest, newest)
        if self.runs and self.runs[-1][1] < limit // _RUNS_PER_LIMIT:
            edges += self.runs.pop()[1]
        self.runs.append((time, edges))

    def committed(self) -> Committed:
        metadata = {"format": FORMAT, "time": self.time, "newest": self.newest, "ahead": self.ahead}
        return Committed(self.position, json.dumps(metadata))

    @classmethod
    def of(cls, committed: Committed) -> Self:
        if not is_ours(committed):
            return cls(committed.offset)
        stored = json.loads(committed.metadata)
        runs = [(stored["time"], stored["ahead"])] if stored["ahead"] else []
        return cls(committed.offset, stored["time"], stored["newest"], runs)


def too_far_ahead(
    own: Mapping[int, Pace], others: Mapping[int, Pace], ends: Mapping[int, int], limit: int
) -> set[int]:
    """Which of our partitions must wait: never the slowest. Forgets runs no longer ahead."""
    backlogged = [
        -math.inf if pace.time is None else pace.time
        for number, pace in {**others, **own}.items()
        if pace.position < ends.get(number, 0)
    ]
    slowest = min(backlogged, default=math.inf)
    for pace in own.values():
        is_ahead = pace.time is not None and pace.time > slowest
        pace.runs = [run for run in pace.runs if is_ahead and run[0] > slowest]
    return {number for number, pace in own.items() if pace.ahead > limit}
