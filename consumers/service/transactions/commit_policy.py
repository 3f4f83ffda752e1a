"""When a stage commits, and how much.

- **With live input** it commits at its *pace*. After a slow commit it *backs off* for as long as
  that took, since Kafka may be overloaded. So a slow cluster gets fewer and larger transactions.
- **With a backlog** it never rests. Ingest commits each full transaction. A tracker commits its
  output after each *time slice*, which is longer where it has had to wait for Kafka.
- **With nothing to publish** a tracker still commits its offsets, but seldom.
- **No transaction outgrows its timeout.** Where one comes near that, as under a quota, the
  next are *scaled* down.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from graphtide.consumers.service.clock import Clock, Timer

# Of `worker.commit_every`. At ingest's pace, a tracker that once fell behind would stay there.
PACES = {"ingest": 1, "tracker": 0.25}
_LEAST_PACE_SECONDS = 0.01
_LONGEST_BACKOFF_SECONDS = 1
_QUIET_SECONDS = 1

# Far below what takes a transaction's timeout to write, even when every record is rejected.
_MOST_MESSAGES, _MOST_BYTES = 5_000, 8 << 20
_SMALLEST_SCALE = 1 / 1_024

_BACKLOG_EDGES, _BACKLOG_BYTES = 5_000, 256 << 10  # in one read
_SHORTEST_SLICE, _LONGEST_SLICE = 0.25, 4  # seconds; a rebalance waits for the end of one
_WORK_PER_WAIT = 4


class CommitPolicy:
    def __init__(self, clock: Clock, timeout: float) -> None:
        self.scale = 1.0
        self.time_slice = _SHORTEST_SLICE
        self.quiet = Timer(clock, _QUIET_SECONDS)  # when it is due, even mere offsets are sent
        self._clock, self._timeout = clock, timeout
        self._backoff = Timer(clock, 0)

    @property
    def most_bytes(self) -> float:
        return _MOST_BYTES * self.scale

    def is_full(self, messages: int, size: int) -> bool:
        return messages >= _MOST_MESSAGES * self.scale or size >= self.most_bytes

    def backoff(self) -> float:
        """The seconds of it that are left."""
        return self._backoff.left()

    def note_transaction(self, seconds: float) -> None:
        """One that timed out would do so again at the same size."""
        used = seconds / self._timeout
        factor = 1 / 4 if used > 0.9 else 1 / 2 if used > 0.4 else 1 if used > 0.1 else 1.25
        self.scale = min(max(self.scale * factor, _SMALLEST_SCALE), 1)

    def note_commit(self, seconds: float) -> None:
        """Of one that succeeded, with its wait for the one before."""
        self._backoff.seconds = min(seconds, _LONGEST_BACKOFF_SECONDS)
        self._backoff.restart()

    @contextmanager
    def between_slices(self) -> Iterator[None]:
        started = self._clock()
        yield
        wanted = _WORK_PER_WAIT * (self._clock() - started)
        self.time_slice = min(max(wanted, _SHORTEST_SLICE), _LONGEST_SLICE)


def rest(pace: float, spent: float, backoff: float) -> float:
    """The seconds before the next read of a stage that has no backlog, and has `spent` some."""
    return max(max(pace, _LEAST_PACE_SECONDS) - spent, backoff)


def has_input_backlog(records: int, edges: int, unread: int) -> bool:
    """Brisk live input is none. Commits without a rest would take the tracker's time."""
    return max(records, edges) >= _BACKLOG_EDGES and 2 * unread >= records


def has_journal_backlog(fetched_bytes: int) -> bool:
    return fetched_bytes >= _BACKLOG_BYTES
