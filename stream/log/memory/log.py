import itertools
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Self

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.interface import (
    LONGEST_READ,
    OFFSETS_TOPIC,
    Committed,
    Hanging,
    Member,
    Reader,
    Transactions,
    Writer,
)
from graphtide.stream.log.memory.clients import (
    MemoryMember,
    MemoryReader,
    MemoryTransactions,
    MemoryWriter,
)
from graphtide.stream.log.memory.cluster import Cluster, Partition
from graphtide.stream.log.walk import Walk, walk
from graphtide.stream.settings.kafka import KafkaSettings


class MemoryLog:
    """For the threads of one process. Nothing ages out, and members stay until they are closed.

    `clock` gives seconds, for timestamps and for timing out transactions. `fetch_records` is the
    most that one poll takes from a partition.
    """

    def __init__(
        self,
        settings: KafkaSettings | None = None,
        clock: Callable[[], float] = time.time,
        fetch_records: int = 10_000,
    ) -> None:
        self.settings = settings or KafkaSettings()
        self._cluster = Cluster(clock)
        self._fetch_records = fetch_records
        self._members = itertools.count()

    def reader(self, topic: str, longest: int = LONGEST_READ, walk: Walk = walk) -> Reader:
        """No record here is in a batch, or long enough to be cut."""
        return MemoryReader(self._cluster, topic, self._fetch_records)

    def writer(self, *, compress: bool = True) -> Writer:
        return MemoryWriter(self._cluster)

    def transactions(self, transactional_id: str, timeout: float) -> Transactions:
        return MemoryTransactions(self._cluster, transactional_id, timeout)

    def join(self, group: str, topic: str, session_timeout: float, protocol: str = "") -> Member:
        return MemoryMember(self._cluster, group, topic, f"member-{next(self._members)}", protocol)

    def partitions(self, topic: str) -> int:
        with self._cluster:
            return len(self._cluster.topics.get(topic, []))

    def topic_id(self, topic: str) -> str:
        with self._cluster:
            return self._cluster.topic_ids.get(topic, "")

    def starts(self, topic: str) -> dict[int, int]:
        with self._cluster:
            return dict(enumerate(partition.start for partition in self._cluster.topic(topic)))

    def ends(self, topic: str, *, stable: bool = True) -> dict[int, int]:
        with self._cluster:
            partitions = self._cluster.topic(topic)
            return dict(enumerate(p.stable_end if stable else p.end for p in partitions))

    def create_topic(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        with self._cluster:
            if topic not in self._cluster.topics:
                self._cluster.topics[topic] = []
                self._cluster.configs[topic] = {"cleanup.policy": "delete", **config}
                self._cluster.topic_ids[topic] = uuid.uuid4().hex
                self.add_partitions(topic, partitions)

    def topic_config(self, topic: str) -> dict[str, str]:
        with self._cluster:
            return dict(self._cluster.configs[topic])

    def add_partitions(self, topic: str, total: int) -> None:
        with self._cluster:
            partitions = self._cluster.topic(topic)
            partitions += [Partition() for _ in range(len(partitions), total)]
            for group in self._cluster.groups.values():
                if group.topic == topic:
                    self._cluster.rebalance(group)

    def delete_topic(self, topic: str) -> None:
        with self._cluster:
            self._cluster.topics.pop(topic, None)
            for group in self._cluster.groups.values():
                group.offsets = {key: at for key, at in group.offsets.items() if key[0] != topic}

    def trim(self, topic: str, partition: int, before: int) -> None:
        with self._cluster:
            trimmed = self._cluster.topic(topic)[partition]
            if before > trimmed.start:
                del trimmed.slots[: before - trimmed.start]
                trimmed.start = before

    def hanging(self, topic: str) -> list[Hanging]:
        with self._cluster as cluster:
            if topic == OFFSETS_TOPIC:
                undecided = [(0, 0, name) for name in cluster.pending.undecided]
            else:
                undecided = [
                    (number, offsets[0], name)
                    for number, partition in enumerate(cluster.topics.get(topic, []))
                    for name, offsets in partition.undecided.items()
                ]
            return [
                Hanging(topic, number, offset, name, cluster.outcomes.get(name))
                for number, offset, name in undecided
                if name not in cluster.open or not cluster.open[name].partitions
            ]

    def write_marker(self, hanging: Hanging, *, commit: bool) -> None:
        with self._cluster as cluster:
            if hanging not in self.hanging(hanging.topic):
                return
            if hanging.topic == OFFSETS_TOPIC:
                cluster.pending.mark(hanging.transactional_id, commit)
            else:
                partition = cluster.topic(hanging.topic)[hanging.partition]
                partition.mark(hanging.transactional_id, commit)
            cluster.changed.notify_all()

    def group_offsets(self, group: str, topic: str) -> dict[int, Committed]:
        with self._cluster:
            offsets = self._cluster.groups[group].offsets
            return {partition: at for (name, partition), at in offsets.items() if name == topic}

    def group_size(self, group: str) -> int:
        with self._cluster:
            return len(self._cluster.groups[group].shares)

    def group_protocols(self, group: str) -> set[str]:
        with self._cluster:
            found = self._cluster.groups[group]
            return {found.protocol} if found.shares else set()

    def delete_group(self, group: str) -> None:
        with self._cluster:
            if self.group_size(group):
                raise GraphtideError(f"could not delete the group {group}: it has members")
            self._cluster.groups[group].offsets.clear()

    def close(self) -> None:
        """There is nothing to release."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
