"""How long a tracker with a backlog works between commits, and on which partition."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.tracker.partition import TrackedPartition

_LEAST_SECONDS = 0.25
_MOST_SECONDS = 4  # output waits for the end of a round, and so does a rebalance
_WORK_PER_WAIT = 4


class Turns:
    """A round of work is longer where Kafka is slow, or commits would take most of the time."""

    def __init__(self, clock: Clock) -> None:
        self.seconds = _LEAST_SECONDS
        self._clock = clock

    @contextmanager
    def between_rounds(self) -> Iterator[None]:
        started = self._clock()
        yield
        wanted = _WORK_PER_WAIT * (self._clock() - started)
        self.seconds = min(max(wanted, _LEAST_SECONDS), _MOST_SECONDS)

    def round(self, partitions: Mapping[int, TrackedPartition]) -> Iterator[tuple[int, float]]:
        """Each partition with its seconds. The least busy go first, and pass on what they leave."""
        backlogs = {n: (part.has_work, part.queued_bytes) for n, part in partitions.items()}
        order = sorted(backlogs, key=backlogs.__getitem__)
        left = self.seconds
        for done, number in enumerate(order):
            started = self._clock()
            yield number, max(left / (len(order) - done), self.seconds / len(order))
            left -= abs(self._clock() - started)
