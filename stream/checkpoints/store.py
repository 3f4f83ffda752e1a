"""Checkpoints in the log, cut into records, on the partition with their journal's number.

Nothing ever searches this topic. A checkpoint counts only once its Reference has been committed
with the journal's offset, so half of one, or one from a fenced worker, is never looked at.
"""

import struct
import uuid
import zlib
from contextlib import closing
from typing import NamedTuple

from graphtide.stream.checkpoints.format import DamagedCheckpointError
from graphtide.stream.log import Log, Message, OutOfRangeError, Topics, Writer, scan

_CHUNK_BYTES = 900_000
_CHECKSUM = struct.Struct(">I")  # CRC-32 of the rest of the record


class Reference(NamedTuple):
    offset: int  # the state is that of the journal before this offset
    id: str  # the key of its chunks
    start: int  # they lie between these offsets, perhaps among others
    stop: int


def write(log: Log, writer: Writer, partition: int, offset: int, saved: bytes) -> Reference:
    topic = Topics(log.settings).checkpoints
    checkpoint_id = uuid.uuid4().hex
    start = log.ends(topic)[partition]
    for position in range(0, len(saved), _CHUNK_BYTES):
        chunk = saved[position : position + _CHUNK_BYTES]
        value = _CHECKSUM.pack(zlib.crc32(chunk)) + chunk
        writer.send(Message(topic, value, checkpoint_id.encode(), partition))
    writer.flush()
    return Reference(offset, checkpoint_id, start, log.ends(topic)[partition])


def read(log: Log, partition: int, reference: Reference) -> bytes:
    """Raises DamagedCheckpointError. A missing chunk shows when the bytes are loaded."""
    topic = Topics(log.settings).checkpoints
    if log.ends(topic).get(partition, 0) < reference.stop:
        raise DamagedCheckpointError(f"the checkpoint is no longer in {topic}")
    chunks = []
    with closing(log.reader(topic)) as reader:
        try:
            for record in scan(reader, partition, reference.start, reference.stop):
                if record.key == reference.id.encode():
                    chunks.append(_checked(record.value or b"", record.offset))
        except OutOfRangeError:
            raise DamagedCheckpointError(f"the checkpoint is no longer in {topic}") from None
    return b"".join(chunks)


def _checked(value: bytes, offset: int) -> memoryview:
    chunk = memoryview(value)[_CHECKSUM.size :]
    if not value.startswith(_CHECKSUM.pack(zlib.crc32(chunk))):
        raise DamagedCheckpointError(f"the checkpoint's chunk at offset {offset} is damaged")
    return chunk
