"""Filling an empty prefix from a backup.

The first write marks the prefix as half restored, which workers refuse. The last is one
transaction that replaces the mark with the setup. Between them nothing refers to what is written.
"""

from contextlib import closing, suppress
from typing import NamedTuple

from graphtide.consumers.service.backup import checksums
from graphtide.consumers.service.input_topic import is_same_topic
from graphtide.consumers.service.reset import await_no_workers
from graphtide.consumers.service.startup import ensure_topics, first_setup
from graphtide.consumers.service.tracker.bookmark import Bookmark, Place
from graphtide.consumers.service.transactions.hanging import setup_id
from graphtide.consumers.service.transactions.state_topic import (
    HalfRestoredError,
    Setup,
    half_restored_message,
    offset_message,
    read_setup,
    setup_message,
)
from graphtide.consumers.settings.worker import WorkerSettings
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.backup import Backup, Manifest
from graphtide.stream.checkpoints.format import dump
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Log, Message, Topics, ensure_topic
from graphtide.stream.log.topics import required_config

_TRANSACTION_SECONDS = 60


class Restored(NamedTuple):
    setup: Setup
    is_same_input: bool


def restore_backup(
    log: Log, backup: Backup, worker: WorkerSettings, patience: float = 0
) -> Restored:
    """Raises GraphtideError, having written nothing, if the backup or the prefix is unfit."""
    topics, manifest = Topics(log.settings), backup.manifest
    _require_empty(log)
    await_no_workers(log, patience)
    is_same_input = _is_same_input(log, manifest, worker)
    count = _journal_partitions(log, manifest)
    checkpoints = [_checkpoint_for(number, count, backup) for number in range(count)]

    ensure_topic(log, topics.state)
    with closing(log.transactions(setup_id(log), _TRANSACTION_SECONDS)) as transaction:
        _require_empty(log)  # again, now that a starting worker would have to fence us
        transaction.begin()
        transaction.send(half_restored_message(topics))
        transaction.commit()

        log.create_topic(topics.journal, count, required_config(topics, topics.journal))
        ensure_topics(log, None, any(each.topic == "scores" for each in manifest.unpublished))
        for group in topics.ingest_group, topics.tracker_group:
            log.delete_group(group)
        [configure] = journal.encode(journal.Configure(settings=manifest.settings))
        bookmarks = _write_checkpoints(log, checkpoints, configure)

        entries, messages = [configure], _unpublished(topics, manifest)
        setup = first_setup(log, worker).model_copy(update={"settings": manifest.settings})
        if is_same_input:
            setup.mapping = manifest.mapping
            setup.first_offsets = {p: at.offset for p, at in manifest.input.items()}
            for partition, at in manifest.input.items():
                committed = Committed(at.offset, at.metadata)
                messages.append(offset_message(topics, topics.ingest_group, partition, committed))
        else:
            entries = [*journal.encode(journal.NewInput()), configure]
            setup.new_input_at = log.ends(topics.journal, stable=False)
        for number, bookmark in enumerate(bookmarks):
            messages += [Message(topics.journal, entry, partition=number) for entry in entries]
            messages.append(
                offset_message(topics, topics.tracker_group, number, bookmark.committed())
            )
        transaction.begin()
        for message in (*messages, setup_message(topics, setup)):
            transaction.send(message)
        transaction.commit()
    return Restored(setup, is_same_input)


def _require_empty(log: Log) -> None:
    topic = Topics(log.settings).journal
    with suppress(HalfRestoredError):
        if read_setup(log) or (log.partitions(topic) and any(log.ends(topic).values())):
            raise GraphtideError(
                f"kafka.prefix {log.settings.prefix!r} holds state already; "
                "choose another, or forget that state with `graphtide reset`"
            )


def _is_same_input(log: Log, manifest: Manifest, worker: WorkerSettings) -> bool:
    """The very topic, or a copy: one that has the same records at the same offsets."""
    topic, stated = Topics(log.settings).edges, log.settings.input_topic
    if is_same_topic(log, manifest.input_topic, manifest.input_id):
        if topic == manifest.input_topic:
            return True
        if not stated:
            raise GraphtideError(
                f"the backup's input topic, {manifest.input_topic}, is on this cluster; set "
                f"kafka.input_topic to that to go on with it, or to {topic} to leave it"
            )
    if not log.partitions(topic):
        if stated:
            raise GraphtideError(f"the topic {topic} does not exist; create it first")
        return False
    agreements = [
        checksum == at.records[offset]
        for partition, at in manifest.input.items()
        for offset, checksum in checksums(log, topic, partition, at.records).items()
    ]
    if not agreements or not all(agreements):
        return False
    ends = log.ends(topic)
    for partition, at in manifest.input.items():
        if ends.get(partition, 0) < at.offset:
            if worker.start_at == "latest":
                return False
            raise GraphtideError(
                f"{topic} is a copy of the backup's input topic, but its partition {partition} has "
                f"not reached offset {at.offset}; restore once the copy has caught up"
            )
    return True


def _journal_partitions(log: Log, manifest: Manifest) -> int:
    topic = Topics(log.settings).journal
    existing, wanted = log.partitions(topic), log.settings.journal_partitions
    if "journal_partitions" not in log.settings.model_fields_set:
        return existing or manifest.journal_partitions
    if existing not in (0, wanted):
        raise GraphtideError(
            f"kafka.journal_partitions is {wanted}, but the topic {topic} has {existing}; "
            "`graphtide reset` deletes it"
        )
    return wanted


def _checkpoint_for(number: int, count: int, backup: Backup) -> bytes:
    tracker = Tracker.gathered(
        backup.checkpoints, lambda graph: journal.partition_of(graph, count) == number
    )
    return dump(tracker.state())


def _write_checkpoints(log: Log, checkpoints: list[bytes], filler: bytes) -> list[Bookmark]:
    topic, bookmarks = Topics(log.settings).journal, []
    with closing(log.writer(compress=False)) as writer:
        # A journal that starts at offset 0 is taken for whole: were the checkpoint damaged, its
        # tracker would begin with no graphs and not stop. So one entry is written and trimmed.
        for number in range(len(checkpoints)):
            writer.send(Message(topic, filler, partition=number))
        writer.flush()
        for number, offset in log.ends(topic, stable=False).items():
            log.trim(topic, number, offset)
            reference = store.write(log, writer, number, offset, checkpoints[number])
            bookmarks.append(Bookmark(Place(offset), (reference,)))
    return bookmarks


def _unpublished(topics: Topics, manifest: Manifest) -> list[Message]:
    return [
        Message(
            getattr(topics, each.topic),
            each.value.encode(),
            each.key.encode() if each.key else None,
        )
        for each in manifest.unpublished
    ]
