"""Reads, decodes and journals the input. It keeps nothing that it cannot lose.

With a backlog, a commit runs in the background while the next fetch is decoded.
"""

import logging
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.ingest.batch import Batch
from graphtide.consumers.service.ingest.heartbeat import Heartbeat
from graphtide.consumers.service.ingest.hold import RegistryHold
from graphtide.consumers.service.ingest.intake import Intake
from graphtide.consumers.service.ingest.pacing import Pace, too_far_ahead
from graphtide.consumers.service.input_topic import KEEP_OR_FORGET, require_same_input
from graphtide.consumers.service.notices.mapping import MappingCheck
from graphtide.consumers.service.transactions.commit_policy import has_input_backlog
from graphtide.consumers.service.transactions.committer import Committer
from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.events import Event, Ingested, Lag, Observer, OffsetsLost
from graphtide.stream import journal
from graphtide.stream.decoding import Decoder
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import LONGEST_READ, Committed, Log, Member, OutOfRangeError, Topics
from graphtide.stream.log.background import Background
from graphtide.stream.registry import RecordParser, RegistryUnavailableError
from graphtide.stream.settings.base import SECOND

_LAG_SECONDS = 2

logger = logging.getLogger(__name__)


class _Commit(NamedTuple):
    outcome: Future[None]
    events: list[Event]  # to be told once it has succeeded
    wall: int
    is_active: bool


class IngestStage:
    name = "ingest"

    def __init__(
        self,
        log: Log,
        settings: Settings,
        setup: Setup,
        observer: Observer,
        clock: Clock,
        background: Background,
    ) -> None:
        self._log = log
        self._topics = Topics(log.settings)
        self._setup = setup
        self._observer = observer
        self._clock = clock
        self._background = background
        self._under_way: _Commit | None = None
        self._run_ahead = settings.worker.run_ahead
        self._parser = RecordParser(settings.registry, self._topics.edges)
        self._hold = RegistryHold(observer, clock)
        self._decoder = Decoder(settings.input, settings.limits, self._parser.parse)
        self._mapping_check = MappingCheck(settings.input, self._decoder.parse)
        self._heartbeat = Heartbeat(settings)
        self._lag_timer = Timer(clock, _LAG_SECONDS)
        # A record that is cut to this length still exceeds the limit, and is rejected for it.
        longest = max(settings.limits.record_bytes + 1, LONGEST_READ)
        self._intake = Intake(log, self._topics.edges, longest)
        timeout = settings.worker.session_timeout / SECOND
        self._committer = Committer(
            log, self._topics.ingest_group, self._topics.edges, timeout, clock
        )
        self._paces: dict[int, Pace] = {}
        self._paused: set[int] = set()
        self._is_newly_assigned = False

    def step(self, wait: float) -> bool:
        """Reads once, for up to `wait` seconds, and commits. True if it should go on at once."""
        try:
            return self._step(wait)
        except Exception:
            self._committer.invalidate()  # so that what was read is read again
            raise

    def unready(self) -> str | None:
        if not self._committer.is_current():
            return "ingest is joining its consumer group"
        return self._hold.reason

    def backoff(self) -> float:
        return self._committer.policy.backoff()

    @property
    def member(self) -> Member:
        return self._committer.member

    def finish(self) -> None:
        self._complete()

    def close(self) -> None:
        self._committer.close()
        self._intake.close()
        self._parser.close()

    def _step(self, wait: float) -> bool:
        if not self._committer.is_current() and not self._take_share():
            return False
        if not self._hold.may_try():
            return self._rest()
        if not self._under_way:
            self._committer.await_markers()
        # 1. Read, but not from a partition that is too far ahead of the others.
        self._hold_back_leaders()
        lost = self._fetch(wait)
        now = round(self._clock() * SECOND)
        # 2. Decode as much as suits one transaction.
        batch = Batch(self._topics, self._setup.journal_partitions, now)
        times = self._decode(batch, now)
        self._complete()
        if self._hold.reason and not batch.records:
            return self._rest()  # with no Progress, time stands still for the trackers
        is_active = self._note_positions() or self._is_newly_assigned
        if not self._paces or not (is_active or self._heartbeat.is_due(now, self._newest_edge())):
            return self._rest()
        # 3. Ask for the ends only now, so that whatever was written before a flush is within them.
        ends = self._log.ends(self._topics.edges)
        require_same_input(self._log, self._setup)
        reached = {
            partition: journal.Reached(position=pace.position, time=times.get(partition))
            for partition, pace in self._paces.items()
        }
        outage = self._heartbeat.outage(now)
        batch.end(journal.Progress(wall=now, ends=ends, reached=reached, outage=outage))
        # 4. Commit it all with the offsets, and only then count it.
        offsets = {partition: pace.committed() for partition, pace in self._paces.items()}
        commit = partial(self._committer.commit, batch.messages, offsets)
        counts = Ingested(batch.records, batch.edges, batch.passed_over)
        events: list[Event] = [*lost, *batch.rejected, counts, lag := self._lag(ends)]
        unread = sum(count for p, count in lag.records.items() if p not in self._paused)
        goes_on = self._intake.has_waiting or has_input_backlog(batch.records, batch.edges, unread)
        # Not the first after a failure, or a stage that cannot commit would seem to work.
        if goes_on and not self._is_newly_assigned:
            self._under_way = _Commit(self._background(commit), events, now, is_active)
        else:
            commit()
            self._count(events, now, is_active)
        return goes_on

    def _complete(self) -> None:
        """Waits for the commit under way, or raises its error. Then the committer may be used."""
        if commit := self._under_way:
            self._under_way = None
            if error := commit.outcome.exception():
                raise error
            self._count(commit.events, commit.wall, commit.is_active)

    def _count(self, events: list[Event], wall: int, is_active: bool) -> None:
        self._is_newly_assigned = False
        self._heartbeat.written(wall, is_active)
        self._observer(events)

    def _decode(self, batch: Batch, now: int) -> dict[int, int]:
        """Fills the batch. Gives the time of the last edge read, by partition."""
        times: dict[int, int] = {}
        policy = self._committer.policy
        for records, fetched in self._intake.slices(policy.scale):
            if policy.is_full(len(batch.messages), batch.size):
                break
            try:
                decoded = self._decoder.decode(records, now)
                findings = self._mapping_check.look(records, decoded, now)  # parses some again
            except RegistryUnavailableError as error:
                self._hold.begin(error)
                return times
            for partition, tables in batch.add(len(records), decoded, fetched).items():
                times[partition] = self._note_times(partition, tables)
            if findings:
                self._observer(findings)
        self._hold.end()
        return times

    def _rest(self) -> bool:
        self._complete()
        if self._lag_timer.is_due():
            self._observer([self._lag(self._log.ends(self._topics.edges))])
        return False

    def _take_share(self) -> bool:
        self._complete()
        share = self._committer.renew()
        if share is None:
            return False
        self._paces = {p: self._pace(p, committed) for p, committed in share.items()}
        self._intake.assign({p: pace.position for p, pace in self._paces.items()})
        self._paused, self._is_newly_assigned = set(), True
        return True

    def _pace(self, partition: int, committed: Committed | None) -> Pace:
        first = self._setup.first_offsets.get(partition, 0)
        return Pace.of(committed) if committed else Pace(first)

    def _hold_back_leaders(self) -> None:
        if not self._paused and all(p.ahead <= self._run_ahead for p in self._paces.values()):
            return
        ends = self._log.ends(self._topics.edges)
        offsets = self._log.group_offsets(self._topics.ingest_group, self._topics.edges)
        everyone = {p: self._pace(p, offsets.get(p)) for p in ends}
        self._paused = too_far_ahead(self._paces, everyone, ends, self._run_ahead)
        self._intake.pause(self._paused)

    def _fetch(self, wait: float) -> list[OffsetsLost]:
        if not self._intake.has_waiting:
            self._parser.expect_new_schemas()
        try:
            self._intake.fetch(wait)
        except OutOfRangeError as error:
            return [self._skip_lost(error)]
        return []

    def _skip_lost(self, error: OutOfRangeError) -> OffsetsLost:
        topic, partition = self._topics.edges, error.partition
        start = self._log.starts(topic)[partition]
        if error.offset >= start:
            raise GraphtideError(
                f"{error}, which was read before: the topic was cut short or created again; "
                f"{KEEP_OR_FORGET}"
            )
        self._intake.assign(self._intake.positions() | {partition: start})
        self._intake.pause(self._paused)
        message = "INPUT LOST: offsets %d to %d of %s, partition %d, were deleted before being read"
        logger.error(message, error.offset, start - 1, topic, partition)
        return OffsetsLost(topic, partition, start - error.offset)

    def _note_times(self, partition: int, tables: list[pa.Table]) -> int:
        """Gives the time of the last edge read."""
        last = max(tables, key=lambda t: (t["offset"][-1].as_py(), t["row"][-1].as_py()))
        time: int = last["time"][-1].as_py()
        newest = max(int(table["time"].to_numpy().max()) for table in tables)
        self._paces[partition].read(sum(map(len, tables)), time, newest, self._run_ahead)
        return time

    def _note_positions(self) -> bool:
        """Whether any has moved."""
        has_moved = False
        for partition, position in self._intake.positions().items():
            has_moved |= position != self._paces[partition].position
            self._paces[partition].position = position
        return has_moved

    def _newest_edge(self) -> int | None:
        return max((p.newest for p in self._paces.values() if p.newest is not None), default=None)

    def _lag(self, ends: dict[int, int]) -> Lag:
        self._lag_timer.restart()
        behind = {p: max(ends.get(p, 0) - pace.position, 0) for p, pace in self._paces.items()}
        return Lag(self.name, behind)
