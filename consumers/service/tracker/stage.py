"""Runs a tracker for each journal partition that this worker owns."""

import logging
from collections.abc import Iterator

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.published import alerts_before
from graphtide.consumers.service.stored import settled_ends
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.checkpointing import Checkpointer
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.publisher import Publisher
from graphtide.consumers.service.tracker.recovery import recover
from graphtide.consumers.service.transactions.commit_policy import has_journal_backlog
from graphtide.consumers.service.transactions.committer import Committer
from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking import events
from graphtide.consumers.tracking.events import Event, Observer
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Log, Member, OutOfRangeError, Topics, UnavailableError
from graphtide.stream.log.background import Background
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND
from graphtide.stream.wording import counted

_FINISH_SECONDS = 5  # for the entries under way at a stop
_LAG_SECONDS = 2

logger = logging.getLogger(__name__)


class TrackerStage:
    name = "tracker"

    def __init__(
        self,
        log: Log,
        settings: Settings,
        setup: Setup,
        observer: Observer,
        clock: Clock,
        url: str,
        background: Background,
    ) -> None:
        self._log = log
        self._topics = topics = Topics(log.settings)
        self._setup = setup
        self._observer = observer
        self._clock = clock
        self._lag_timer = Timer(clock, _LAG_SECONDS)
        self._reader = log.reader(topics.journal)
        timeout = self._session_seconds = settings.worker.session_timeout / SECOND
        self._committer = Committer(log, topics.tracker_group, topics.journal, timeout, clock)
        self._publisher = Publisher(log, self._committer, background, observer, clock, url)
        every = settings.worker.checkpoint_every / SECOND
        self._checkpointer = Checkpointer(log, background, observer, clock, every)
        # Each partition of our share is in one of these three. Other threads only look.
        self._waiting: dict[int, Committed | None] = {}
        self._tracked: dict[int, TrackedPartition] = {}
        self._broken: dict[int, str] = {}
        self._restoring: dict[int, tuple[float, int]] = {}  # since when, and damaged checkpoints

    def step(self, wait: float) -> bool:
        """Reads once, for up to `wait` seconds, and commits. True if it should go on at once."""
        if not self._committer.is_current() and not self._take_share():
            return False
        if self._waiting:
            self._restore(min(self._waiting))
        self._publisher.publish(self._live(), is_busy=True)  # what a failure or a rest has left
        fetched_bytes = self._read(0 if self._has_work() else wait)
        self._work()
        is_busy = self._has_work() or has_journal_backlog(fetched_bytes)
        live = self._live()
        with self._committer.policy.between_slices():
            self._checkpointer.before_commit(live)
            self._publisher.publish(live, is_busy)
            self._checkpointer.after_commit()
            self._checkpointer.begin_one_if_due(live)
            if self._lag_timer.is_due():
                self._report_lag()
        return is_busy

    def tracker(self, partition: int) -> Tracker | None:
        """None unless it is ours and up to date. Raises GraphtideError if it is broken."""
        if reason := self._broken.get(partition):
            raise GraphtideError(reason)
        tracked = self._tracked.get(partition)
        return tracked.tracker if tracked and not tracked.is_replaying else None

    def trackers(self) -> dict[int, Tracker]:
        return {number: part.tracker for number, part in self._live().items()}

    def unready(self) -> str | None:
        if broken := list(self._broken.values()):
            return broken[0]
        if not self._committer.is_current():
            return "the tracker is joining its consumer group"
        return "graphs are being restored" if self._waiting or self._restoring else None

    def backoff(self) -> float:
        return self._publisher.backoff(self._live())

    @property
    def member(self) -> Member:
        return self._committer.member

    def finish(self) -> None:
        """Leaves fresh checkpoints, so that the next owner has nothing to replay."""
        if not self._committer.is_current():
            return
        patience = Timer(self._clock, _FINISH_SECONDS)
        patience.restart()
        for number, tracked in self._live().items():
            tracked.wants_boundary = True
            while not tracked.is_between_entries and not patience.is_due():
                tracked.work(self._publisher.budget(self._committer.policy.time_slice, 1))
                self._publisher.flush({number: tracked})
        self._publisher.leave(live := self._live())
        self._complete_checkpoint(live)
        for number, tracked in live.items():
            if tracked.has_unsaved_work and tracked.is_between_entries:
                self._checkpointer.begin(number, tracked)
                self._complete_checkpoint(live)

    def close(self) -> None:
        self._committer.close()
        self._publisher.close()
        self._checkpointer.close()
        self._reader.close()

    def _complete_checkpoint(self, live: dict[int, TrackedPartition]) -> None:
        self._checkpointer.wait()
        self._checkpointer.before_commit(live)
        self._publisher.flush(live)
        self._checkpointer.after_commit()
        self._checkpointer.wait()

    def _take_share(self) -> bool:
        self._publisher.complete()
        share = self._committer.renew()
        if share is None:
            return False
        share = {n: at for n, at in share.items() if n < self._setup.journal_partitions}
        for number, tracked in list(self._tracked.items()):
            # What is in memory stays good unless another worker has published in between.
            if number not in share or not self._publisher.settle(
                tracked, Bookmark.of(share[number])
            ):
                self._release(number)
        self._waiting = {number: at for number, at in share.items() if number not in self._tracked}
        self._broken = {}
        self._assign_reader()
        return True

    def _restore(self, number: int) -> None:
        started, bookmark = self._clock(), Bookmark.of(self._waiting[number])
        found = recover(self._log, number, bookmark.checkpoints, Tracker.loaded)
        tracker, checkpoint, faults = found.state or Tracker(), found.checkpoint, found.faults
        if faults or found.loss:
            self._publisher.complete()
            self._committer.check_unchanged(number, self._waiting[number])
        for fault in faults:
            logger.error("Passing over a checkpoint of journal partition %d: %s", number, fault)
        if found.loss:
            self._break(number, found.loss)
        else:
            self._restoring[number] = started, len(faults)
            new_input_at = self._setup.new_input_at.get(number, -1)
            self._tracked[number] = TrackedPartition(tracker, checkpoint, bookmark, new_input_at)
            self._assign_reader()
        del self._waiting[number]

    def _read(self, wait: float) -> int:
        self._reader.pause({number for number, part in self._tracked.items() if part.is_full})
        try:
            fetched = self._reader.poll(wait)
        except OutOfRangeError as error:
            number = error.partition
            self._publisher.complete()
            self._committer.check_unchanged(number, self._tracked[number].published.committed())
            lost = max(self._log.starts(self._topics.journal)[number] - error.offset, 0)
            self._observer([events.OffsetsLost(self._topics.journal, number, lost)])
            self._break(number, f"its entries from offset {error.offset} are gone")
            return 0
        except UnavailableError:
            self._assign_reader()  # it may have moved past records that we never got
            raise
        for number, position in self._reader.positions().items():
            self._tracked[number].enqueue(fetched.get(number, []), position)
        return sum(len(record.value or b"") for run in fetched.values() for record in run)

    def _work(self) -> None:
        busy = sum(part.has_work for part in self._tracked.values()) or 1
        for number, seconds in self._share_time_slice():
            tracked = self._tracked[number]
            try:
                tracked.work(self._publisher.budget(seconds, busy))
            except Exception as error:  # a graph's own faults never get this far
                is_clear = isinstance(error, GraphtideError)
                if not is_clear:
                    logger.exception("Journal partition %d has failed", number)
                cause = str(error) if is_clear else f"{error!r:.200}"
                self._break(number, f"its entry at offset {tracked.place.offset} failed: {cause}")
                continue
            if number in self._restoring and not tracked.is_replaying:
                self._observer(list(self._restored(number, tracked)))
        for tracked in self._tracked.values():
            if tracked.awaits_alignment:
                self._publisher.complete()
                tracked.align(self._published_alerts())

    def _share_time_slice(self) -> Iterator[tuple[int, float]]:
        """Each partition with its seconds. The least busy go first, and pass on what they leave."""
        backlogs = {n: (part.has_work, part.queued_bytes) for n, part in self._tracked.items()}
        order = sorted(backlogs, key=backlogs.__getitem__)
        left = whole = self._committer.policy.time_slice
        for done, number in enumerate(order):
            started = self._clock()
            yield number, max(left / (len(order) - done), whole / len(order))
            left -= abs(self._clock() - started)

    def _published_alerts(self) -> Iterator[Alert]:
        try:
            ends = settled_ends(self._log, self._topics.alerts, self._session_seconds)
        except GraphtideError as error:
            raise UnavailableError(str(error)) from None
        return alerts_before(self._log, ends)

    def _restored(self, number: int, tracked: TrackedPartition) -> Iterator[Event]:
        started, damaged = self._restoring.pop(number)
        tracked.replay_seconds = self._clock() - started
        if count := len(tracked.tracker.graphs):
            message = "Restored %s of journal partition %d in %.1f s"
            logger.info(message, counted(count, "graph"), number, tracked.replay_seconds)
        yield events.Restored(number, tracked.replay_seconds, damaged)
        for name, graph in tracked.tracker.graphs.items():
            # A silent graph would otherwise show neither on its new worker nor to `produce`.
            tracked.outbox.append(graph.report())
            if graph.failure:
                yield events.GraphFailed(name, graph.failure)

    def _break(self, number: int, cause: str) -> None:
        """The other partitions go on. This one is tried again after the next rebalance."""
        reason = f"journal partition {number} has stopped: {cause}; see `graphtide reset`"
        logger.error("%s", reason)
        self._broken[number] = reason
        if number in self._tracked:
            self._release(number)
            self._assign_reader()

    def _release(self, number: int) -> None:
        self._restoring.pop(number, None)
        self._publisher.forget(tracked := self._tracked.pop(number))
        self._observer([events.GraphReleased(name) for name in tracked.tracker.graphs])

    def _assign_reader(self) -> None:
        self._reader.assign({number: part.fetched_to for number, part in self._tracked.items()})

    def _live(self) -> dict[int, TrackedPartition]:
        return {n: part for n, part in list(self._tracked.items()) if not part.is_replaying}

    def _has_work(self) -> bool:
        parts = self._tracked.values()
        return bool(self._waiting) or any(part.has_work for part in parts)

    def _report_lag(self) -> None:
        ends = self._log.ends(self._topics.journal)
        behind = {n: max(ends[n] - part.place.offset, 0) for n, part in self._tracked.items()}
        self._observer([events.Lag(self.name, behind)])
        self._lag_timer.restart()
