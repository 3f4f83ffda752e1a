"""The first stage: from the input topic to the journal. It keeps nothing that it cannot lose."""

import logging
from collections.abc import Iterator

import pyarrow.compute as pc

from graphtide.consumers.events import Event, Ingested, Lag, Observer, OffsetsLost
from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.committer import Committer
from graphtide.consumers.service.heartbeat import Heartbeat
from graphtide.consumers.service.outputs import output_message
from graphtide.consumers.service.pacing import Pace, too_far_ahead
from graphtide.consumers.service.stored import Setup
from graphtide.consumers.settings import Settings
from graphtide.stream import journal
from graphtide.stream.decoding import Decoder
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Log, Message, OutOfRangeError, Record, Topics
from graphtide.stream.settings.base import SECOND

_LAG_SECONDS = 2
_FULL_BATCH_EDGES = 5_000
_FLUSHES_PER_ENTRY = 100

logger = logging.getLogger(__name__)


class IngestStage:
    name = "ingest"

    def __init__(
        self, log: Log, settings: Settings, setup: Setup, observer: Observer, clock: Clock
    ) -> None:
        self._log = log
        self._topics = Topics(log.settings)
        self._setup = setup
        self._observer = observer
        self._clock = clock
        self._run_ahead = settings.worker.run_ahead
        self._decoder = Decoder(settings.input, settings.limits)
        self._heartbeat = Heartbeat(settings.graph)
        self._lag_timer = Timer(clock, _LAG_SECONDS)
        self._reader = log.reader(self._topics.edges)
        timeout = settings.worker.session_timeout / SECOND
        self._committer = Committer(log, self._topics.ingest_group, self._topics.edges, timeout)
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
        return None if self._committer.is_current() else "ingest is joining its consumer group"

    def finish(self) -> None:
        """Every step has committed what it read."""

    def close(self) -> None:
        self._committer.close()
        self._reader.close()

    def _step(self, wait: float) -> bool:
        if not self._committer.is_current() and not self._take_share():
            return False
        self._hold_back_leaders()
        fetched, lost = self._read(wait)
        positions = self._reader.positions()
        has_moved = any(positions[p] != pace.position for p, pace in self._paces.items())
        is_active = has_moved or self._is_newly_assigned
        now = round(self._clock() * SECOND)
        newest = max((p.newest for p in self._paces.values() if p.newest is not None), default=None)
        if not self._paces or not (is_active or self._heartbeat.is_due(now, newest)):
            if self._lag_timer.is_due():
                self._observer([self._lag(self._log.ends(self._topics.edges))])
            return False

        decoded = {p: self._decoder.decode(records, now) for p, records in fetched.items()}
        reached = {p: self._advance(p, positions[p], decoded.get(p)) for p in self._paces}
        # Asked after the read, so that whatever was written before a flush lies within them.
        ends = self._log.ends(self._topics.edges)
        progress = journal.Progress(wall=now, ends=ends, reached=reached)
        offsets = {partition: pace.committed() for partition, pace in self._paces.items()}
        self._committer.commit(list(self._messages(decoded, progress)), offsets)

        self._is_newly_assigned = False
        self._heartbeat.written(now, is_active)
        records = sum(map(len, fetched.values()))
        edges = sum(len(table) for part in decoded.values() for table in part.edges.values())
        rejected = [rejection for part in decoded.values() for rejection in part.rejected]
        self._observer([*lost, *rejected, Ingested(records, edges), self._lag(ends)])
        return max(records, edges) >= _FULL_BATCH_EDGES

    def _take_share(self) -> bool:
        share = self._committer.renew()
        if share is None:
            return False
        self._paces = {p: self._pace(p, committed) for p, committed in share.items()}
        self._reader.assign({p: pace.position for p, pace in self._paces.items()})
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
        self._reader.pause(self._paused)

    def _read(self, wait: float) -> tuple[dict[int, list[Record]], list[Event]]:
        try:
            return self._reader.poll(wait), []
        except OutOfRangeError as error:
            return {}, [self._skip_lost(error)]

    def _skip_lost(self, error: OutOfRangeError) -> OffsetsLost:
        topic, partition = self._topics.edges, error.partition
        start = self._log.starts(topic)[partition]
        if error.offset >= start:
            raise GraphtideError(
                f"{error}, which was read before: the topic was cut short or created again; "
                "`graphtide reset` starts anew"
            )
        self._reader.assign(self._reader.positions() | {partition: start})
        self._reader.pause(self._paused)
        message = "INPUT LOST: offsets %d to %d of %s, partition %d, were deleted before being read"
        logger.error(message, error.offset, start - 1, topic, partition)
        return OffsetsLost(topic, partition, start - error.offset)

    def _advance(self, partition: int, position: int, decoded: Decoded | None) -> journal.Reached:
        pace = self._paces[partition]
        pace.position = position
        tables = [table for table in decoded.edges.values() if len(table)] if decoded else []
        if not tables:
            return journal.Reached(position=position)
        last = max(tables, key=lambda t: (t["offset"][-1].as_py(), t["row"][-1].as_py()))
        newest = max(pc.max(table["time"]).as_py() for table in tables)
        pace.read(sum(map(len, tables)), last["time"][-1].as_py(), newest, self._run_ahead)
        return journal.Reached(position=position, time=pace.time)

    def _messages(
        self, decoded: dict[int, Decoded], progress: journal.Progress
    ) -> Iterator[Message]:
        count = self._setup.journal_partitions
        flushes: list[list[str]] = [[] for _ in range(count)]
        for partition, part in decoded.items():
            for graph, table in part.edges.items():
                edges = journal.Edges(graph=graph, partition=partition, table=table)
                yield from self._to_journal(edges, journal.partition_of(graph, count))
            yield from (output_message(self._topics, rejection) for rejection in part.rejected)
            for request in part.flushes:
                flushes[journal.partition_of(request.graph, count)].append(request.graph)
        for target, requested in enumerate(flushes):
            graphs = sorted(set(requested))
            for start in range(0, len(graphs) or 1, _FLUSHES_PER_ENTRY):
                flush = graphs[start : start + _FLUSHES_PER_ENTRY]
                yield from self._to_journal(progress.model_copy(update={"flush": flush}), target)

    def _to_journal(self, entry: journal.Entry, partition: int) -> Iterator[Message]:
        for value in journal.encode(entry):
            yield Message(self._topics.journal, value, partition=partition)

    def _lag(self, ends: dict[int, int]) -> Lag:
        self._lag_timer.restart()
        behind = {p: max(ends.get(p, 0) - pace.position, 0) for p, pace in self._paces.items()}
        return Lag(self.name, behind)
