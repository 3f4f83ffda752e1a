"""The state topic, which is compacted: what the service was set up with, and its offsets."""

import json
from contextlib import closing
from typing import Any

from pydantic import BaseModel

from graphtide.consumers.service.transactions.hanging import refuse_if_hanging
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Log, Message, Topics, scan

FORMAT = 1  # of the setup, and of the metadata of both groups' offsets
NEEDS_NEWER = "that needs a newer graphtide"

_SETUP_PARTITION = 0
_OFFSETS_PARTITION = 1
_SETUP_KEY = b"setup"


class Setup(BaseModel):
    format: int = FORMAT
    input_topic: str
    input_id: str
    first_offsets: dict[int, int]  # where ingest began; a partition added since begins at 0
    journal_id: str
    journal_partitions: int  # whatever is added to the topic later, since graphs are hashed by it
    settings: dict[str, Any]  # as last written to the journal
    # By journal partition, the offset of the last NewInput. Up to it, edges are of another topic.
    new_input_at: dict[int, int] = {}


def setup_message(topics: Topics, setup: Setup) -> Message:
    return Message(topics.state, setup.model_dump_json().encode(), _SETUP_KEY, _SETUP_PARTITION)


def read_setup(log: Log) -> Setup | None:
    value = _latest(log, _SETUP_PARTITION).get(_SETUP_KEY)
    if value is None:
        return None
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


def read_offsets(log: Log, group: str) -> dict[int, Committed]:
    offsets = {}
    for key, value in _latest(log, _OFFSETS_PARTITION).items():
        owner, _, partition = key.decode().rpartition("/")
        if owner == group:
            offsets[int(partition)] = Committed(*json.loads(value))
    return offsets


def _latest(log: Log, partition: int) -> dict[bytes, bytes]:
    topic = Topics(log.settings).state
    if log.partitions(topic) <= partition:
        return {}
    refuse_if_hanging(log, topic, partition)
    start, stop = log.starts(topic)[partition], log.ends(topic)[partition]
    if start >= stop:
        return {}
    with closing(log.reader(topic)) as reader:
        records = scan(reader, partition, start, stop)
        return {record.key: record.value for record in records if record.key and record.value}
