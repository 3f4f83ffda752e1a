"""Commits what the trackers have to say, together with how far they have come."""

from collections.abc import Callable, Mapping

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.rejected_bytes import RejectedBytes
from graphtide.consumers.service.transactions.committer import Committer
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.consumers.tracking.events import Event, Observer, Output, StepClosed
from graphtide.stream.log import Log, Message, Topics
from graphtide.stream.records import Alert, Rejected, Snapshot

_QUIET_COMMIT_SECONDS = 1
_TRANSACTION_BYTES = 8 << 20
_ROUGH_BYTES = {Alert: 8_000, Snapshot: 32_000, Rejected: 1_000}
_ROUGH_ORIGINAL_BYTES = 128 << 10  # a record of many edges brings its whole self back


class Publisher:
    def __init__(
        self, log: Log, committer: Committer, observer: Observer, clock: Clock, url: str
    ) -> None:
        self._topics = Topics(log.settings)
        self._committer = committer
        self._observer = observer
        self._clock = clock
        self._url: str | None = url
        self._rejected_bytes = RejectedBytes(log)
        self._quiet_timer = Timer(clock, _QUIET_COMMIT_SECONDS)

    def budget(self, seconds: float, sharers: int) -> Callable[[Event | None], bool]:
        """Tells one of `sharers` partitions when it has had its part of a transaction."""
        timer = Timer(self._clock, seconds)
        timer.restart()
        left, ready = _TRANSACTION_BYTES // sharers, 0

        def is_spent(event: Event | None) -> bool:
            nonlocal left, ready
            # Output that is already made must not wait a whole round for the next commit.
            if isinstance(event, StepClosed):
                ready = event.outputs
            elif isinstance(event, Output):
                ready -= 1
            if isinstance(event, Rejected) and event.rows:
                left -= _ROUGH_ORIGINAL_BYTES
            elif isinstance(event, Alert | Snapshot | Rejected):
                left -= _ROUGH_BYTES[type(event)]
            return left < 0 or (ready <= 0 and timer.is_due())

        return is_spent

    def leave(self, partitions: Mapping[int, TrackedPartition]) -> None:
        self._url = None
        self.publish(partitions)

    def publish(self, partitions: Mapping[int, TrackedPartition], can_wait: bool = False) -> None:
        """Output goes at once, as do other events unless they `can_wait`. Mere offsets wait."""
        events = (event for part in partitions.values() for event in part.outbox)
        is_urgent = any(isinstance(event, Output) or not can_wait for event in events)
        is_urgent |= any(self._has_news(part) for part in partitions.values())
        if not is_urgent and not self._quiet_timer.is_due():
            return
        moved = {
            number: part
            for number, part in partitions.items()
            if part.outbox or self._bookmark(part) != part.published
        }
        if moved:
            self._commit(moved)

    def settle(self, partition: TrackedPartition, committed: Bookmark) -> bool:
        """After a rebalance or a failed commit. False if the last commit is not one of ours."""
        if committed == partition.attempted:
            self._confirm(partition)
        partition.attempted = None
        return committed == partition.published

    def close(self) -> None:
        self._rejected_bytes.close()

    def _has_news(self, partition: TrackedPartition) -> bool:
        """For other workers: a new owner, or a new checkpoint."""
        published = partition.published
        return (published.owner, published.checkpoints) != (self._url, partition.checkpoints)

    def _bookmark(self, partition: TrackedPartition) -> Bookmark:
        return Bookmark(partition.place, partition.checkpoints, self._url)

    def _commit(self, partitions: Mapping[int, TrackedPartition]) -> None:
        messages = self._messages([event for p in partitions.values() for event in p.outbox])
        offsets = {}
        for number, partition in partitions.items():
            partition.attempted = self._bookmark(partition)
            offsets[number] = partition.attempted.committed()
        self._committer.commit(messages, offsets)
        self._quiet_timer.restart()
        for partition in partitions.values():
            self._confirm(partition)

    def _messages(self, events: list[Event]) -> list[Message]:
        findings = [event for event in events if isinstance(event, Alert | Snapshot)]
        rejections = self._rejected_bytes.restore([e for e in events if isinstance(e, Rejected)])
        return [output_message(self._topics, output) for output in (*findings, *rejections)]

    def _confirm(self, partition: TrackedPartition) -> None:
        if events := partition.confirm():
            self._observer(events)
