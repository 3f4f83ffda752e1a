"""What a broker would hold. Every use of it is inside `with cluster:`."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

from graphtide.stream.log.errors import FencedError, UnavailableError
from graphtide.stream.log.interface import Committed, Fitness, Lease, sharers
from graphtide.stream.log.pieces import Record


@dataclass(eq=False)
class Partition:
    start: int = 0
    slots: list[Record | None] = field(default_factory=list)  # None: a marker, or aborted
    undecided: dict[str, list[int]] = field(default_factory=dict)  # offsets, by transactional id

    @property
    def end(self) -> int:
        return self.start + len(self.slots)

    @property
    def stable_end(self) -> int:
        return max(self.start, min((run[0] for run in self.undecided.values()), default=self.end))

    def mark(self, transactional_id: str, commit: bool) -> None:
        """As in Kafka, a marker decides all that the id has written since its last."""
        for offset in self.undecided.pop(transactional_id, []):
            if not commit and offset >= self.start:
                self.slots[offset - self.start] = None
        self.slots.append(None)


@dataclass(eq=False)
class PendingOffsets:
    """Offsets that were sent in a transaction, and wait for its marker as records do."""

    groups: Mapping[str, "Group"]
    undecided: dict[str, dict[tuple[str, str, int], Committed]] = field(default_factory=dict)

    def mark(self, transactional_id: str, commit: bool) -> None:
        for (group, topic, number), committed in self.undecided.pop(transactional_id, {}).items():
            if commit:
                self.groups[group].offsets[topic, number] = committed


@dataclass(eq=False)
class Transaction:
    deadline: float
    partitions: dict[Partition | PendingOffsets, None] = field(default_factory=dict)  # in order


@dataclass
class Group:
    generation: int = 0
    topic: str = ""
    protocol: str = ""
    shares: dict[str, list[int]] = field(default_factory=dict)  # by member
    fitness: dict[str, Fitness] = field(default_factory=lambda: defaultdict(lambda: Fitness.ABLE))
    offsets: dict[tuple[str, int], Committed] = field(default_factory=dict)

    def rebalance(self, partitions: int) -> None:
        """Even shares, moving as few partitions as it can."""
        self.generation += 1
        chosen = sharers({name: self.fitness[name] for name in self.shares})
        self.shares = {name: share if name in chosen else [] for name, share in self.shares.items()}
        shares = [share for name, share in self.shares.items() if name in chosen]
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
        self.outcomes: dict[str, bool] = {}  # whether its last committed, until it is opened again
        self.pending = PendingOffsets(self.groups)

    def __enter__(self) -> Self:
        self.changed.acquire()
        for transactional_id, transaction in list(self.open.items()):
            if self.clock() > transaction.deadline:
                self.fence(transactional_id)
        return self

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
        if transaction and transaction.partitions:  # Kafka never hears of an empty one
            self.outcomes[transactional_id] = commit
            for partition in transaction.partitions:
                self.send_marker(partition, transactional_id, commit)
            self.changed.notify_all()

    def send_marker(
        self, partition: Partition | PendingOffsets, transactional_id: str, commit: bool
    ) -> None:
        """The step that some brokers skip, as a test may too."""
        partition.mark(transactional_id, commit)

    def rebalance(self, group: Group) -> None:
        group.rebalance(len(self.topics.get(group.topic, [])))
