"""Commits what the trackers have to say, together with how far they have come.

A commit runs in the background while the trackers go on, and the next one waits for it.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.rejected_bytes import RejectedBytes
from graphtide.consumers.service.tracker.score_records import rough_bytes, score_records
from graphtide.consumers.service.transactions.committer import Committer
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.consumers.service.transactions.state_topic import watermark_message
from graphtide.consumers.tracking.events import (
    Event,
    GraphAdvanced,
    GraphReleased,
    Observer,
    Output,
    StepClosed,
)
from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.stream.log import Bulk, Committed, Log, Message, ThrottledError, Topics, ensure_topic
from graphtide.stream.log.background import Background
from graphtide.stream.records import Alert, Rejected, Snapshot

_ROUGH_BYTES = {Alert: 8_000, Snapshot: 32_000, Rejected: 1_000}
_ROUGH_ORIGINAL_BYTES = 128 << 10  # a record of many edges brings its whole self back
# How much a byte of rows counts. They are sent in bulk, so a commit's fixed cost would dominate.
# But an alert appears only together with the rows of its transaction, so it takes few along.
_ROWS_COUNT, _ROWS_COUNT_BEHIND_AN_ALERT = 1 / 4, 8


class Publisher:
    def __init__(
        self,
        log: Log,
        committer: Committer,
        background: Background,
        observer: Observer,
        clock: Clock,
        url: str,
    ) -> None:
        self._log = log
        self._topics = Topics(log.settings)
        self._committer, self._policy = committer, committer.policy
        self._background = background
        self._observer = observer
        self._clock = clock
        self._url: str | None = url
        self._rejected_bytes = RejectedBytes(log, self._topics.edges)
        self._under_way: Future[None] | None = None
        self._committing: list[TrackedPartition] = []
        self._has_failed = False
        self._has_scores_topic = False
        self._holds_alert = False  # of any partition, for the next commit
        self._was_throttled = False  # in its last failure
        self._watermarks: dict[str, int | None] = {}  # those known to be in the state topic

    def budget(self, seconds: float, sharers: int) -> Callable[[Event | None], bool]:
        """Tells one of `sharers` partitions when it has had its part of a transaction."""
        timer = Timer(self._clock, seconds)
        timer.restart()
        left, ready, has_alert = self._policy.most_bytes / sharers, 0, False

        def is_spent(event: Event | None) -> bool:
            nonlocal left, ready, has_alert
            # Output that is already made must not wait a whole time slice for the next commit.
            if isinstance(event, StepClosed):
                ready = event.outputs
            elif isinstance(event, Output):
                ready -= 1
            if isinstance(event, Rejected) and event.rows:
                left -= _ROUGH_ORIGINAL_BYTES
            elif isinstance(event, Alert | Snapshot | Rejected):
                left -= _ROUGH_BYTES[type(event)]
            elif isinstance(event, ScoreRows):
                factor = _ROWS_COUNT_BEHIND_AN_ALERT if self._holds_alert else _ROWS_COUNT
                left -= rough_bytes(event) * factor
            has_alert |= isinstance(event, Alert)
            self._holds_alert |= has_alert
            return left < 0 or (ready <= 0 and (timer.is_due() or (has_alert and self._is_free())))

        return is_spent

    def leave(self, partitions: Mapping[int, TrackedPartition]) -> None:
        self._url = None
        self.flush(partitions)

    def publish(self, partitions: Mapping[int, TrackedPartition], is_busy: bool) -> None:
        """Output goes at once, as do other events where that costs nothing. Mere offsets wait."""
        if self._has_failed:  # with no more work meanwhile, or the transaction would keep growing
            self.flush(partitions)
        self._complete_if_done()
        if self._has_news(partitions) or self._policy.quiet.is_due():
            self.complete()
            is_time = is_busy or self._is_free()
        else:
            has_events = any(part.unattempted for part in partitions.values())
            is_time = has_events and not is_busy and self._is_free()
        if is_time:
            self._begin(partitions)
            self._complete_if_done()

    def flush(self, partitions: Mapping[int, TrackedPartition]) -> None:
        self._begin(partitions)
        self.complete()
        self._has_failed = False

    def complete(self) -> None:
        """Waits for the commit under way, or raises its error. Then the committer may be used."""
        if not (commit := self._under_way):
            return
        committing, self._committing, self._under_way = self._committing, [], None
        if error := commit.exception():
            self._has_failed, self._has_scores_topic = True, False
            self._was_throttled = isinstance(error, ThrottledError)
            raise error
        self._policy.quiet.restart()
        for partition in committing:
            self._confirm(partition)

    def backoff(self, partitions: Mapping[int, TrackedPartition]) -> float:
        """The seconds for which output is held back, to spare a slow cluster."""
        return self._policy.backoff() if self._has_news(partitions) else 0

    def forget(self, partition: TrackedPartition) -> None:
        """So that no observer hears of its graphs after their release."""
        self._committing = [each for each in self._committing if each is not partition]
        self._watermarks = {}  # its next owner writes others

    def settle(self, partition: TrackedPartition, committed: Bookmark) -> bool:
        """After a rebalance or a failed commit. False if it must be restored.

        So it must if the last commit is not ours, or to make its output again in smaller parts.
        """
        is_too_much = False
        if committed == partition.attempted:
            self._confirm(partition)
        elif partition.attempted and self._was_throttled:
            is_too_much = any(isinstance(event, Output) for event in partition.outbox)
        partition.attempted = None
        return committed == partition.published and not is_too_much

    def close(self) -> None:
        self._rejected_bytes.close()

    def _is_free(self) -> bool:
        return (not self._under_way or self._under_way.done()) and not self._policy.backoff()

    def _has_news(self, partitions: Mapping[int, TrackedPartition]) -> bool:
        """Output, or for other workers a new owner or checkpoint."""
        for part in partitions.values():
            told = part.attempted or part.published
            if (told.owner, told.checkpoints) != (self._url, part.checkpoints):
                return True
            if any(isinstance(event, Output) for event in part.unattempted):
                return True
        return False

    def _complete_if_done(self) -> None:
        if self._under_way and self._under_way.done():
            self.complete()

    def _begin(self, partitions: Mapping[int, TrackedPartition]) -> None:
        self.complete()
        events, offsets, self._holds_alert = [], {}, False
        for number, part in partitions.items():
            bookmark = Bookmark(part.place, part.checkpoints, self._url)
            if part.outbox or bookmark != part.published:
                events += part.attempt(bookmark)
                offsets[number] = bookmark.committed()
        if offsets:
            self._policy.quiet.restart()
            self._committing = [partitions[number] for number in offsets]
            self._under_way = self._background(partial(self._commit, events, offsets))

    def _commit(self, events: list[Event], offsets: dict[int, Committed]) -> None:
        known, self._watermarks = self._watermarks, {}  # after a failure, none is known
        watermarks = _watermarks_after(events)
        moved = [
            watermark_message(self._topics, graph, watermark)
            for graph, watermark in watermarks.items()
            if graph not in known or known[graph] != watermark
        ]
        outputs = output_messages(self._topics, events, self._rejected_bytes)
        self._committer.commit([*outputs, *self._scores(events), *moved], offsets)
        self._watermarks = known | watermarks
        self._committer.await_markers()  # now, or the next commit's output would wait for it

    def _scores(self, events: list[Event]) -> list[Bulk]:
        if not (parts := [event for event in events if isinstance(event, ScoreRows)]):
            return []
        if not self._has_scores_topic:  # the journal may ask for them, whatever our settings say
            self._has_scores_topic = bool(ensure_topic(self._log, self._topics.scores))
        return [Bulk(self._topics.scores, score_records(parts))]

    def _confirm(self, partition: TrackedPartition) -> None:
        if events := partition.confirm():
            self._observer(events)


def output_messages(topics: Topics, events: list[Event], originals: RejectedBytes) -> list[Message]:
    findings = [event for event in events if isinstance(event, Alert | Snapshot)]
    rejections = originals.restore([event for event in events if isinstance(event, Rejected)])
    return [output_message(topics, output) for output in (*findings, *rejections)]


def _watermarks_after(events: list[Event]) -> dict[str, int | None]:
    """Among a tracker's own events, a release is that of a reset."""
    return {
        event.graph: event.way_back or event.watermark if isinstance(event, GraphAdvanced) else None
        for event in events
        if isinstance(event, GraphAdvanced | GraphReleased)
    }
