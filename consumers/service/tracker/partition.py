"""One journal partition in a worker's memory: its tracker, and what it has yet to publish."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from graphtide.consumers.service.published import incidents_in
from graphtide.consumers.service.tracker.bookmark import Bookmark, Place
from graphtide.consumers.tracking.events import Event, Output
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints.store import Reference
from graphtide.stream.log import Record
from graphtide.stream.records import Alert, Rejected

_QUEUED_BYTES = 4 << 20


class TrackedPartition:
    def __init__(
        self, tracker: Tracker, checkpoint: Reference | None, published: Bookmark, new_input_at: int
    ) -> None:
        self.tracker = tracker
        self.checkpoints = published.checkpoints  # those that the next commit refers to
        self.published = published
        self.attempted: Bookmark | None = None  # a commit whose outcome is not known yet
        self.place = Place(checkpoint.offset if checkpoint else 0)
        self.fetched_to = self.place.offset
        self.outbox: list[Event] = []  # what happened between `published` and `place`
        self.unsaved_entries = 0
        self.has_unsaved_work = False  # more than heartbeats
        # Checkpoints that are due even with no more work. It takes two for an erased node to leave
        # Kafka, and the last owner may have got no further than the first.
        self.checkpoints_owed = int(bool(tracker.graphs))
        self.wants_boundary = False  # a checkpoint waits for the end of the entry under way
        self.replay_seconds = 0.0
        self.dump_seconds = 0.0  # that its last checkpoint took to make
        self.queued_bytes = 0
        # Another release may have judged the replayed entries otherwise. Then these alerts, which
        # the replay has dropped, are not what was published.
        self._replayed_alerts: list[Alert] = []
        self._is_in_doubt = False
        self._attempted_events = 0  # of the outbox
        self._good = checkpoint  # the newest that is known to open
        self._new_input_at = new_input_at
        self._queue: deque[Record] = deque()
        self._entry: Iterator[Event] | None = None  # the one under way

    @property
    def is_replaying(self) -> bool:
        return self.place < self.published.place

    @property
    def is_between_entries(self) -> bool:
        return self._entry is None

    @property
    def awaits_alignment(self) -> bool:
        return self._is_in_doubt and self.is_between_entries and not self.is_replaying

    @property
    def has_work(self) -> bool:
        return bool(self._entry or self._queue)

    @property
    def unattempted(self) -> list[Event]:
        return self.outbox[self._attempted_events :] if self.attempted else self.outbox

    @property
    def is_full(self) -> bool:
        return self.queued_bytes > _QUEUED_BYTES

    def enqueue(self, records: list[Record], position: int) -> None:
        self._queue.extend(records)
        self.queued_bytes += sum(len(record.value or b"") for record in records)
        self.fetched_to = position

    def work(self, should_pause: Callable[[Event | None], bool]) -> None:
        """Applies entries until there are none, or until told to pause after an event or entry.

        It is the same work before the published place as after it, only its events are dropped.
        """
        while self._entry or self._queue:
            if not self._entry:
                self.place = Place(self._queue[0].offset)
                if self.awaits_alignment:
                    return
                self._entry = self._begin(self._queue.popleft())
            for event in self._entry:
                self.has_unsaved_work = True
                is_new = not self.is_replaying
                if is_new:
                    self.outbox.append(self._without_stale_origin(event))
                elif self._is_in_doubt and isinstance(event, Alert):
                    self._replayed_alerts.append(event)
                if isinstance(event, Output):
                    self.place = Place(self.place.offset, self.place.outputs + 1)
                if should_pause(event if is_new else None):
                    return
            self._entry, self.place = None, Place(self.place.offset + 1)
            if self._queue and (self.wants_boundary or should_pause(None)):
                return
        self.place = Place(self.fetched_to)  # past any markers

    def align(self, on_topic: Iterable[Alert]) -> None:
        """Go on from the alerts that were really published. What that resolves is no entry's."""
        unsent = (event for event in self.outbox if isinstance(event, Alert))
        ours = (alert for alert in chain(on_topic, unsent) if alert.graph in self.tracker.graphs)
        firing = [alert for graph in self.tracker.graphs.values() for alert in graph.engine.firing]
        published = incidents_in(ours, also=[*self._replayed_alerts, *firing])
        for alert in self._replayed_alerts:  # the others may just have aged out of the topic
            published[alert.graph].setdefault(alert.id, [])
        self.outbox += self.tracker.align(published)
        self._replayed_alerts, self._is_in_doubt, self.has_unsaved_work = [], False, True

    def refer_to(self, checkpoint: Reference) -> None:
        """The one before stays, in case this one is damaged."""
        if checkpoint != self._good:
            self.checkpoints = (self._good, checkpoint) if self._good else (checkpoint,)
            self._good = checkpoint

    def attempt(self, bookmark: Bookmark) -> list[Event]:
        """A commit begins. Gives the events that it covers."""
        self.attempted, self._attempted_events = bookmark, len(self.outbox)
        return list(self.outbox)

    def confirm(self) -> list[Event]:
        """The attempted commit has happened. Gives the events that it covered."""
        events, self.outbox = self.outbox[: self._attempted_events], self.unattempted
        self.published, self.attempted = self.attempted or self.published, None
        return events

    def _without_stale_origin(self, event: Event) -> Event:
        """An offset of an earlier input topic would name some other record of this one."""
        if isinstance(event, Rejected) and self.place.offset <= self._new_input_at:
            return event.model_copy(update={"partition": None, "offset": None})
        return event

    def _begin(self, record: Record) -> Iterator[Event]:
        self.queued_bytes -= len(record.value or b"")
        entry = journal.decode(record.value or b"")
        self._is_in_doubt |= self.is_replaying and journal.is_of_earlier_release(
            record.value or b""
        )
        self.unsaved_entries += 1
        self.has_unsaved_work |= not isinstance(entry, journal.Progress)
        if isinstance(entry, journal.Forget):
            self.checkpoints_owed = 2
        return self.tracker.apply(entry)
