"""A partitioned, transactional log: Apache Kafka, or its likeness in memory."""

from graphtide.stream.log.errors import (
    FencedError,
    OutOfRangeError,
    ThrottledError,
    UnavailableError,
)
from graphtide.stream.log.interface import (
    LONGEST_READ,
    MESSAGE_BYTES,
    OFFSETS_TOPIC,
    Bulk,
    Committed,
    Fitness,
    Hanging,
    Keyed,
    Lease,
    Log,
    Member,
    Message,
    Reader,
    Transactions,
    Writer,
)
from graphtide.stream.log.kafka.log import KafkaLog
from graphtide.stream.log.memory.log import MemoryLog
from graphtide.stream.log.pieces import Piece, Record
from graphtide.stream.log.scan import scan
from graphtide.stream.log.subscription import Subscription
from graphtide.stream.log.topics import MAX_VALUE_BYTES, Topics, ensure_topic, rejection_message

__all__ = [
    "LONGEST_READ",
    "MAX_VALUE_BYTES",
    "MESSAGE_BYTES",
    "OFFSETS_TOPIC",
    "Bulk",
    "Committed",
    "FencedError",
    "Fitness",
    "Hanging",
    "KafkaLog",
    "Keyed",
    "Lease",
    "Log",
    "Member",
    "MemoryLog",
    "Message",
    "OutOfRangeError",
    "Piece",
    "Reader",
    "Record",
    "Subscription",
    "ThrottledError",
    "Topics",
    "Transactions",
    "UnavailableError",
    "Writer",
    "ensure_topic",
    "rejection_message",
    "scan",
]
