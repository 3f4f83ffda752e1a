"""Following a topic from outside the service, alone or as one of a consumer group."""

import logging
import time
from typing import Self

from graphtide.stream.log.errors import FencedError, OutOfRangeError
from graphtide.stream.log.interface import Committed, Lease, Log
from graphtide.stream.log.pieces import Record

_SESSION_SECONDS = 15
_LOOK_FOR_PARTITIONS_SECONDS = 10

logger = logging.getLogger(__name__)


class Subscription:
    """Committed records of every partition, or with a `group`, of this member's share.

    A group carries on from its last `commit`. Where there is none, or no group, it starts with what
    is written after it was made, or with `from_start`, at the oldest record. The topic must exist.
    After an UnavailableError, just call again. For one thread at a time.
    """

    def __init__(
        self, log: Log, topic: str, *, group: str | None = None, from_start: bool = False
    ) -> None:
        self._log = log
        self._topic = topic
        self._first = log.starts(topic) if from_start else log.ends(topic)
        # Where reading began in each partition. A new dict after each rebalance.
        self.share = {} if group else self._first
        self._reader = log.reader(topic)
        self._member = log.join(group, topic, _SESSION_SECONDS) if group else None
        self._lease: Lease | None = None
        self._committed: dict[int, int] = {}
        self._looked = time.monotonic()
        if not group:
            self._reader.assign(self._first)

    def poll(self, timeout: float) -> list[Record]:
        """Whatever has arrived, each partition's in order; nothing if `timeout` passes first."""
        if not self.follow_assignment():
            time.sleep(min(timeout, 0.05))
            return []
        try:
            return [record for run in self._reader.poll(timeout).values() for record in run]
        except OutOfRangeError as error:
            start = self._log.starts(self._topic)[error.partition]
            logger.error("%s, so records may have been missed; going on from %d", error, start)
            self._reader.assign(self._reader.positions() | {error.partition: start})
            return []

    def caught_up(self) -> bool:
        """Whether `poll` has returned all that is committed just now."""
        if not self.follow_assignment():
            return False
        ends = self._log.ends(self._topic)
        return all(at >= ends[partition] for partition, at in self._reader.positions().items())

    def commit(self, through: Record | None = None) -> None:
        """Marks as done all that `poll` has returned, or one partition up to and with `through`.

        It does nothing for a partition that has moved: its new reader starts at the last commit.
        """
        if not self._member or not self._lease:
            return
        done = {through.partition: through.offset + 1} if through else self._reader.positions()
        moved = {
            partition: offset
            for partition, offset in done.items()
            if partition in self._lease.partitions and self._committed.get(partition) != offset
        }
        try:
            if moved:
                self._member.commit(self._lease, {p: Committed(at) for p, at in moved.items()})
                self._committed |= moved
        except FencedError:
            logger.info("the group was rebalanced, so some records may be read again")

    def follow_assignment(self) -> bool:
        """Takes up a new share, as `poll` does too. False during a rebalance."""
        if self._member is None:
            if time.monotonic() > self._looked + _LOOK_FOR_PARTITIONS_SECONDS:
                self._looked = time.monotonic()
                starts, positions = self._log.starts(self._topic), self._reader.positions()
                if len(starts) > len(positions):
                    self._reader.assign(starts | positions)
            return True
        lease = self._member.lease()
        if lease and lease != self._lease:
            committed = self._member.committed(lease.partitions)
            self._committed = {partition: at.offset for partition, at in committed.items()}
            first = {partition: self._first.get(partition, 0) for partition in lease.partitions}
            self.share = first | self._committed
            self._reader.assign(self.share)
            self._lease = lease
            self.commit()  # so that a restart before the first record does not skip it
        return lease is not None

    def close(self) -> None:
        """Does not commit."""
        self._reader.close()
        if self._member:
            self._member.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
