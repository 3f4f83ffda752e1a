"""Taking a backup. It only reads, so workers may be running.

Every journal partition is brought to the same place in the input: ingest's offsets at one moment.
No journal offsets mark that place, since the transactions of several workers interleave, and not
in the same order everywhere. So the journal is read a little beyond it, less what came after it.
"""

import time
import zlib
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

from graphtide.consumers.service.input_topic import is_same_topic
from graphtide.consumers.service.published import alerts_before
from graphtide.consumers.service.stored import (
    ATTEMPTS,
    DamagedStateError,
    journal_records,
    settled_ends,
    stored_setup,
)
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.publisher import output_messages
from graphtide.consumers.service.tracker.recovery import Recovered, recover
from graphtide.consumers.service.tracker.rejected_bytes import RejectedBytes
from graphtide.consumers.service.tracker.score_records import score_records
from graphtide.consumers.service.transactions.state_topic import Commits, Setup, is_ours
from graphtide.consumers.tracking.events import Event
from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints.backup import Backup, InputPartition, Manifest, Unpublished
from graphtide.stream.checkpoints.format import dump, load_outline
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import (
    Committed,
    Log,
    Message,
    OutOfRangeError,
    Record,
    Topics,
    UnavailableError,
    scan,
)
from graphtide.stream.records import Alert

# So many offsets at each end of what was read tell whether another cluster's input is a copy.
_LANDMARKS = 32


class _Partition(NamedTuple):
    """As Kafka holds it. All are fetched before any is replayed, or workers would trim them."""

    bookmark: Bookmark
    start: Recovered[bytes]
    records: list[Record]
    stop: int


class _Cut(NamedTuple):
    setup: Setup
    offsets: dict[int, Committed]  # in the input
    partitions: list[_Partition]
    alerts: dict[int, int]  # the ends of that topic


def take_backup(log: Log, patience: float = 0) -> Backup:
    """`patience` is the workers' session timeout, for which a dead one's transaction is open."""
    began = time.time_ns() // 1_000
    setup, offsets, partitions, alert_ends = _cut_patiently(log, patience)
    has_input = is_same_topic(log, setup.input_topic, setup.input_id)
    places = {
        number: InputPartition(
            offset=at.offset,
            metadata=at.metadata,
            records=_landmarks(log, setup.input_topic, number, at.offset) if has_input else {},
        )
        for number, at in offsets.items()
    }
    checkpoints, graphs, unpublished = [], 0, []
    with closing(RejectedBytes(log, setup.input_topic)) as originals:
        for number, stored in enumerate(partitions):
            new_input_at = setup.new_input_at.get(number, -1) if has_input else stored.stop
            tracked = _replayed(number, stored, new_input_at, alerts_before(log, alert_ends))
            checkpoints.append(dump(tracked.tracker.state()))
            graphs += len(tracked.tracker.graphs)
            unpublished += _unpublished(Topics(log.settings), tracked.outbox, originals)
    manifest = Manifest(
        time=began,
        input=places,
        graphs=graphs,
        unpublished=unpublished,
        **setup.model_dump(
            include={"settings", "mapping", "journal_partitions", "input_topic", "input_id"}
        ),
    )
    return Backup(manifest, checkpoints)


def checksums(log: Log, topic: str, partition: int, offsets: Iterable[int]) -> dict[int, int]:
    """Of the records that the topic has at those offsets, which lie in a few runs."""
    held = range(log.starts(topic).get(partition, 0), log.ends(topic).get(partition, 0))
    wanted, found = {offset for offset in offsets if offset in held}, {}
    firsts = sorted(offset for offset in wanted if offset - 1 not in wanted)
    lasts = sorted(offset for offset in wanted if offset + 1 not in wanted)
    with closing(log.reader(topic)) as reader:
        for first, last in zip(firsts, lasts, strict=True):
            for record in scan(reader, partition, first, last + 1):
                found[record.offset] = zlib.crc32(record.value or b"")
    return found


def _unpublished(
    topics: Topics, outbox: list[Event], originals: RejectedBytes
) -> list[Unpublished]:
    rows = score_records([event for event in outbox if isinstance(event, ScoreRows)])
    messages = output_messages(topics, outbox, originals)
    messages += [Message(topics.scores, value, key) for key, value in rows]
    return [
        Unpublished.model_validate(
            {"topic": m.topic.rpartition(".")[2], "key": m.key, "value": m.value}
        )
        for m in messages
    ]


def _landmarks(log: Log, topic: str, partition: int, offset: int) -> dict[int, int]:
    read = range(log.starts(topic).get(partition, 0), offset)
    try:
        return checksums(log, topic, partition, [*read[:_LANDMARKS], *read[-_LANDMARKS:]])
    except OutOfRangeError:  # the oldest aged out just now
        return checksums(log, topic, partition, read[-_LANDMARKS:])


def _cut_patiently(log: Log, patience: float) -> _Cut:
    for _ in range(ATTEMPTS - 1):
        try:
            return _cut(log, patience)
        except (UnavailableError, DamagedStateError):  # or trimmed by a worker just now
            time.sleep(patience and 1)
    return _cut(log, patience)


def _cut(log: Log, patience: float) -> _Cut:
    topics, setup = Topics(log.settings), stored_setup(log)
    if not is_same_topic(log, topics.journal, setup.journal_id):
        raise GraphtideError(
            f"the topic {topics.journal} has been deleted since the state was stored"
        )
    # 1. Whatever the journal shows by now is within the offsets that are read next.
    certain = log.ends(topics.journal)
    settled_ends(log, topics.state, patience)
    alerts = log.ends(topics.alerts)
    commits = Commits(log)
    # 2. So is whatever the trackers have published.
    published = commits.offsets(topics.tracker_group)
    offsets = _input_offsets(log, setup, commits.offsets(topics.ingest_group))
    # 3. Whatever is within those offsets lies before these ends.
    stops = settled_ends(log, topics.journal, patience)
    partitions = []
    for number in range(setup.journal_partitions):
        bookmark = Bookmark.of(published.get(number))
        start = recover(log, number, bookmark.checkpoints, _verified)
        if start.loss:
            raise DamagedStateError(number, start.loss)
        first = start.checkpoint.offset if start.checkpoint else 0
        try:
            records = [
                record
                for record in journal_records(log, number, first, stops[number])
                if record.offset < certain[number] or not _is_after(record, offsets)
            ]
        except OutOfRangeError as error:
            raise DamagedStateError(number, str(error)) from None
        partitions.append(_Partition(bookmark, start, records, stops[number]))
    if stored_setup(log) != setup:
        raise UnavailableError("the settings changed while the backup was taken; try again")
    return _Cut(setup, offsets, partitions, alerts)


def _input_offsets(log: Log, setup: Setup, copies: dict[int, Committed]) -> dict[int, Committed]:
    """The group's own, which change a whole transaction at a time, and which operators may move."""
    own = log.group_offsets(Topics(log.settings).ingest_group, setup.input_topic)
    if any(is_ours(at) and at.offset < copies.get(p, at).offset for p, at in own.items()):
        raise UnavailableError("Kafka is yet to store ingest's last offsets; try again")
    return {p: Committed(first) for p, first in setup.first_offsets.items()} | copies | own


def _is_after(record: Record, offsets: dict[int, Committed]) -> bool:
    """Whether it is of an ingest transaction that went beyond the offsets."""
    match entry := journal.decode(record.value or b""):
        case journal.Edges():
            reached = {entry.partition: entry.table["offset"][0].as_py() + 1}
        case journal.Progress():
            reached = {partition: at.position for partition, at in entry.reached.items()}
        case _:
            return False
    return any(at > offsets.get(p, Committed(0)).offset for p, at in reached.items())


def _verified(checkpoint: bytes) -> bytes:
    load_outline(checkpoint)
    return checkpoint


def _replayed(
    number: int, stored: _Partition, new_input_at: int, published: Iterable[Alert]
) -> TrackedPartition:
    """As a new owner would, so its outbox holds just what is yet to be published."""
    try:
        tracker = Tracker.loaded(stored.start.state) if stored.start.state else Tracker()
        tracked = TrackedPartition(tracker, stored.start.checkpoint, stored.bookmark, new_input_at)
        tracked.enqueue(stored.records, stored.stop)
        tracked.work(lambda event: False)
        if tracked.awaits_alignment:  # the workers are of an earlier release
            tracked.align(published)
            tracked.work(lambda event: False)
    except UnavailableError:
        raise
    except GraphtideError as error:
        raise DamagedStateError(number, str(error)) from None
    return tracked
