"""What a broker would hold. Every use of it is inside `with cluster:`."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from graphtide.stream.log.errors import FencedError, UnavailableError
from graphtide.stream.log.interface import Committed, Lease, Record


@dataclass(eq=False)
class Partition:
    start: int = 0
    slots: list[Record | None] = field(default_factory=list)  # None: a marker, or aborted
    open_from: dict["Transaction", int] = field(default_factory=dict)

    @property
    def end(self) -> int:
        return self.start + len(self.slots)

    @property
    def stable_end(self) -> int:
        return max(self.start, min(self.open_from.values(), default=self.end))


@dataclass(eq=False)
class Transaction:
    deadline: float
    written: dict[Partition, list[int]] = field(default_factory=dict)
    offsets: dict[tuple[str, str, int], Committed] = field(default_factory=dict)


@dataclass
class Group:
    generation: int = 0
    topic: str = ""
    shares: dict[str, list[int]] = field(default_factory=dict)  # by member
    offsets: dict[tuple[str, int], Committed] = field(default_factory=dict)

    def rebalance(self, partitions: int) -> None:
        """Even shares, moving as few partitions as it can."""
        self.generation += 1
        shares = list(self.shares.values())
        if not shares:
            return
        for partition in sorted(set(range(partitions)).difference(*shares)):
            min(shares, key=len).append(partition)
        while len(most := max(shares, key=len)) > len(fewest := min(shares, key=len)) + 1:
            fewest.append(most.pop())

    def check(self, lease: Lease) -> None:
        if lease.generation != self.generation or lease.member not in self.shares:
            raise FencedError(f"could not commit: the group {lease.group} was rebalanced")


class Cluster:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.changed = threading.Condition()
        self.topics: dict[str, list[Partition]] = {}
        self.topic_ids: dict[str, str] = {}
        self.configs: dict[str, dict[str, str]] = {}
        self.groups: defaultdict[str, Group] = defaultdict(Group)
        self.epochs: defaultdict[str, int] = defaultdict(int)  # by transactional id
        self.open: dict[str, Transaction] = {}  # likewise

    def __enter__(self) -> None:
        self.changed.acquire()
        for transactional_id, transaction in list(self.open.items()):
            if self.clock() > transaction.deadline:
                self.fence(transactional_id)

    def __exit__(self, *_: object) -> None:
        self.changed.release()

    def topic(self, name: str) -> list[Partition]:
        if name not in self.topics:
            raise UnavailableError(f"the topic {name} does not exist")
        return self.topics[name]

    def fence(self, transactional_id: str) -> int:
        self.finish(transactional_id, commit=False)
        self.epochs[transactional_id] += 1
        return self.epochs[transactional_id]

    def finish(self, transactional_id: str, *, commit: bool) -> None:
        transaction = self.open.pop(transactional_id, None)
        if transaction is None:
            return
        for partition, offsets in transaction.written.items():
            for offset in offsets:
                if not commit and offset >= partition.start:
                    partition.slots[offset - partition.start] = None
            partition.slots.append(None)
            del partition.open_from[transaction]
        if commit:
            for (group, topic, number), committed in transaction.offsets.items():
                self.groups[group].offsets[topic, number] = committed
        self.changed.notify_all()

    def pending_offsets(self) -> Iterator[tuple[str, str, int]]:
        for transaction in self.open.values():
            yield from transaction.offsets

    def rebalance(self, group: Group) -> None:
        group.rebalance(len(self.topics.get(group.topic, [])))
