"""What graphtide asks of a log. One suite of tests holds both back ends to it.

Every read is `read_committed`, and times are in seconds. Any call that needs the broker may block
for a while, though never for ever, and then raises UnavailableError.
"""

from collections.abc import Iterable, Mapping, Set
from enum import IntEnum
from typing import NamedTuple, Protocol

from graphtide.stream.log.pieces import Piece, Record
from graphtide.stream.log.walk import Walk, walk
from graphtide.stream.settings.kafka import KafkaSettings

OFFSETS_TOPIC = "__consumer_offsets"  # where a transaction's offsets wait for its marker
LONGEST_READ = 16 << 20
MESSAGE_BYTES = 1 << 20  # the least `max.message.bytes` that takes every batch of ours
OPTIONAL_CONFIG = frozenset({"segment.bytes"})  # no state is lost without these


class Message(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None
    partition: int | None = None  # by the key if None, and without a key, any
    timestamp: int | None = None  # milliseconds; now if None


Keyed = tuple[bytes, bytes]  # a key and a value


class Bulk(NamedTuple):
    """Many messages for one topic, at far less cost for each. Each goes by its key."""

    topic: str
    records: Iterable[Keyed]


class Committed(NamedTuple):
    offset: int  # the next to read
    metadata: str = ""


class Lease(NamedTuple):
    """A member's share of a topic in one generation of its group. Only the newest can commit."""

    group: str
    topic: str
    member: str
    generation: int
    partitions: frozenset[int]


class Fitness(IntEnum):
    """Whether a member can do the work of its partitions."""

    ABLE = 0
    DOUBTFUL = 1  # it keeps its share, but is no reason for a stuck member to lose its own
    STUCK = 2


def sharers(members: Mapping[str, Fitness]) -> set[str]:
    """Those among whom a group's partitions are shared."""
    has_relief = Fitness.ABLE in members.values()
    return {name for name, fit in members.items() if fit is not Fitness.STUCK or not has_relief}


class Hanging(NamedTuple):
    """A transaction that has ended, in a partition that never got its marker."""

    topic: str
    partition: int
    offset: int  # of its first record; readers get no further
    transactional_id: str
    committed: bool | None  # the id's last transaction; None if it has been opened again since


class Reader(Protocol):
    """Reads chosen partitions of one topic. For one thread at a time."""

    def assign(self, positions: Mapping[int, int]) -> None:
        """Read these partitions and no others, from these offsets, with none paused."""

    def pause(self, partitions: Set[int]) -> None:
        """Hold these back, and resume all others."""

    def poll(self, timeout: float) -> dict[int, list[Record]]:
        """Returns with the first to arrive, a few megabytes at most. Raises OutOfRangeError."""

    def fetch(self, timeout: float) -> dict[int, list[Piece]]:
        """As `poll`, with no object for each record."""

    def positions(self) -> dict[int, int]:
        """The next offsets to read. They also move past markers and aborted records."""

    def close(self) -> None: ...


class Writer(Protocol):
    """Writes outside any transaction, in order and without duplicates. For one thread at a time."""

    def send(self, message: Message) -> None:
        """Blocks while too much is unsent, and may then raise as `flush` does."""

    def flush(self) -> None:
        """Returns once all that was sent is stored, and raises if any of it is not."""

    def close(self) -> None:
        """Does not flush."""


class Transactions(Protocol):
    """Writes atomically. After any error, `abort` unless it was in `commit`, and close it."""

    def await_markers(self) -> None:
        """Unavailable unless the last commit's marker is in every partition that it sent to."""

    def begin(self) -> None:
        """First awaits the markers, unless that is done."""

    def send(self, message: Message | Bulk) -> None: ...

    def send_offsets(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        """First stores what was sent. Raises FencedError unless the lease is the newest."""

    def commit(self) -> None: ...

    def abort(self) -> None:
        """Spares readers the wait for the timeout. It gives up soon if Kafka does not answer."""

    def close(self) -> None: ...


class Member(Protocol):
    """A place in a consumer group. It is kept alive in the background, however long work takes."""

    def lease(self) -> Lease | None:
        """The latest known, or None while the group rebalances. Never blocks."""

    def committed(self, partitions: Set[int]) -> dict[int, Committed]:
        """Leaves out partitions with none. Unavailable while an open transaction holds one."""

    def commit(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        """Outside any transaction. Raises FencedError if the partitions may have moved."""

    def declare(self, fitness: Fitness) -> None:
        """For a member with a protocol. The group soon goes by it. Never blocks."""

    def close(self) -> None:
        """Leaves the group, so that the others take over at once."""


class Log(Protocol):
    """Safe to share between threads."""

    settings: KafkaSettings

    def reader(self, topic: str, longest: int = LONGEST_READ, walk: Walk = walk) -> Reader:
        """It cuts a key or a value to `longest` bytes, which is at least the default.

        `walk` is for a caller that has compiled the default.
        """

    def writer(self, *, compress: bool = True) -> Writer: ...

    def transactions(self, transactional_id: str, timeout: float) -> Transactions:
        """Fences the id's last holder, and first settles the transaction that it left open."""

    def join(self, group: str, topic: str, session_timeout: float, protocol: str = "") -> Member:
        """It has no lease for as long as the group has members with another `protocol`."""

    def partitions(self, topic: str) -> int:
        """How many it has just now; 0 if there is no such topic."""

    def topic_id(self, topic: str) -> str:
        """Differs once the topic has been deleted and created again."""

    def starts(self, topic: str) -> dict[int, int]:
        """The first offset still kept, for every partition."""

    def ends(self, topic: str, *, stable: bool = True) -> dict[int, int]:
        """For every partition, where its first open transaction starts, or else its end.

        Without `stable`, its end in any case.
        """

    def create_topic(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        """Does nothing if it exists. Leaves out OPTIONAL_CONFIG if the cluster refuses it.

        It takes messages of MESSAGE_BYTES, or of the cluster's default if that is more.
        """

    def topic_config(self, topic: str) -> dict[str, str]:
        """Empty if we are not allowed to see it."""

    def add_partitions(self, topic: str, total: int) -> None: ...

    def delete_topic(self, topic: str) -> None:
        """Does nothing if it does not exist."""

    def trim(self, topic: str, partition: int, before: int) -> None: ...

    def hanging(self, topic: str) -> list[Hanging]:
        """Of the transactional ids that we may see, and that their coordinator still knows."""

    def write_marker(self, hanging: Hanging, *, commit: bool) -> None:
        """Does nothing if it no longer hangs. The wrong marker repeats or destroys records."""

    def group_offsets(self, group: str, topic: str) -> dict[int, Committed]:
        """The last committed, without waiting for open transactions."""

    def group_size(self, group: str) -> int: ...

    def group_protocols(self, group: str) -> set[str]:
        """As its members gave them to `join`."""

    def delete_group(self, group: str) -> None:
        """Forgets its offsets. It must have no members."""

    def close(self) -> None: ...
