"""The state topic, which is compacted: what the service was set up with, and how far it is."""

import json
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from pydantic import BaseModel

from graphtide.consumers.service.transactions.hanging import refuse_if_hanging
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Log, Message, Record, Topics, scan

# Of the setup, and of the metadata of both groups' offsets. It also rises with the journal's and
# the checkpoints', since this is where a starting worker of an earlier release learns to stay out.
FORMAT = 2
NEEDS_NEWER = "that needs a newer graphtide"

_SETUP_PARTITION = 0
_OFFSETS_PARTITION = 1
_SETUP_KEY = b"setup"
_WATERMARK = b"watermark:"  # and a graph's name. No group's name has a colon.
_HALF_RESTORED = b"half restored"  # in place of the setup, so that no release takes it for one


class HalfRestoredError(GraphtideError):
    pass


class Setup(BaseModel):
    format: int = FORMAT
    input_topic: str
    input_id: str
    first_offsets: dict[int, int]  # where ingest began; a partition added since begins at 0
    journal_id: str
    journal_partitions: int  # whatever is added to the topic later, since graphs are hashed by it
    settings: dict[str, Any]  # as last written to the journal
    mapping: dict[str, Any] = {}  # what the last worker that ingests stated in [input]
    # By journal partition, the offset of the last NewInput. Up to it, edges are of another topic.
    new_input_at: dict[int, int] = {}


def setup_message(topics: Topics, setup: Setup) -> Message:
    return Message(topics.state, setup.model_dump_json().encode(), _SETUP_KEY, _SETUP_PARTITION)


def half_restored_message(topics: Topics) -> Message:
    return Message(topics.state, _HALF_RESTORED, _SETUP_KEY, _SETUP_PARTITION)


def read_setup(log: Log) -> Setup | None:
    value = _latest(log, _SETUP_PARTITION).get(_SETUP_KEY)
    if value == _HALF_RESTORED:
        raise HalfRestoredError(
            f"a restore under kafka.prefix {log.settings.prefix!r} has not finished; run "
            "`graphtide restore` again, or give it up with `graphtide reset`"
        )
    return None if value is None else _parsed_setup(log, value)


def setups_from(log: Log, position: int) -> tuple[list[Setup], int]:
    """Those written from that offset on, and the offset to go on from."""
    records, stop = _records(log, _SETUP_PARTITION, position)
    values = (record.value or b"" for record in records if record.key == _SETUP_KEY)
    return [_parsed_setup(log, value) for value in values if value != _HALF_RESTORED], stop


def _parsed_setup(log: Log, value: bytes) -> Setup:
    try:
        stored = json.loads(value)
        if (version := stored["format"]) > FORMAT:
            raise GraphtideError(f"the stored state has format {version}: {NEEDS_NEWER}")
        return Setup.model_validate(stored)
    except (ValueError, KeyError, TypeError):
        topic = Topics(log.settings).state
        raise GraphtideError(f"{topic} is damaged; `graphtide reset` starts anew") from None


def is_ours(committed: Committed) -> bool:
    """False for an offset that another tool has set."""
    return committed.metadata.startswith('{"format":')


def offset_message(topics: Topics, group: str, partition: int, committed: Committed) -> Message:
    """A copy, since Kafka forgets the offsets of a group that has been empty for a week."""
    key = f"{group}/{partition}".encode()
    return Message(topics.state, json.dumps(committed).encode(), key, _OFFSETS_PARTITION)


def watermark_message(topics: Topics, graph: str, watermark: int | None) -> Message:
    """For `produce`, which warns of edges that are older. None for a graph that was reset."""
    key, value = _WATERMARK + graph.encode(), json.dumps(watermark).encode()
    return Message(topics.state, value, key, _OFFSETS_PARTITION)


class Commits:
    """What the stages have committed, as of one moment."""

    def __init__(self, log: Log) -> None:
        self._latest = _latest(log, _OFFSETS_PARTITION)

    def offsets(self, group: str) -> dict[int, Committed]:
        return {int(p): Committed(*at) for p, at in self._under(f"{group}/".encode()).items()}

    def watermarks(self) -> dict[str, int]:
        return {graph: at for graph, at in self._under(_WATERMARK).items() if at is not None}

    def _under(self, prefix: bytes) -> dict[str, Any]:
        return {
            key.removeprefix(prefix).decode(): json.loads(value)
            for key, value in self._latest.items()
            if key.startswith(prefix)
        }


def read_offsets(log: Log, group: str) -> dict[int, Committed]:
    return Commits(log).offsets(group)


def _latest(log: Log, partition: int) -> dict[bytes, bytes]:
    topic = Topics(log.settings).state
    if log.partitions(topic) <= partition:
        return {}
    refuse_if_hanging(log, topic, partition)
    records, _ = _records(log, partition, 0)
    return {record.key: record.value for record in records if record.key and record.value}


def _records(log: Log, partition: int, position: int) -> tuple[Iterator[Record], int]:
    topic = Topics(log.settings).state
    stop = log.ends(topic)[partition]

    def read() -> Iterator[Record]:
        if position < stop and (start := max(position, log.starts(topic)[partition])) < stop:
            with closing(log.reader(topic)) as reader:
                yield from scan(reader, partition, start, stop)

    return read(), stop
