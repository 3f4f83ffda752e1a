import itertools
import time
import zlib
from collections.abc import Mapping, Set

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import FencedError, OutOfRangeError, UnavailableError
from graphtide.stream.log.interface import Bulk, Committed, Fitness, Lease, Message
from graphtide.stream.log.memory.cluster import Cluster, Partition, Transaction
from graphtide.stream.log.pieces import Piece, Record

_RECORD_BYTES = 1 << 20


class MemoryReader:
    def __init__(self, cluster: Cluster, topic: str, fetch_records: int) -> None:
        self._cluster = cluster
        self._topic = topic
        self._fetch_records = fetch_records
        self.assign({})

    def assign(self, positions: Mapping[int, int]) -> None:
        self._positions = dict(positions)
        self._paused: Set[int] = set()

    def pause(self, partitions: Set[int]) -> None:
        self._paused = set(partitions)

    def poll(self, timeout: float) -> dict[int, list[Record]]:
        deadline = time.monotonic() + timeout
        with self._cluster:
            while not (fetched := self._take()) and (left := deadline - time.monotonic()) > 0:
                self._cluster.changed.wait(left)
            return fetched

    def fetch(self, timeout: float) -> dict[int, list[Piece]]:
        return {
            partition: [Piece.of((r.offset, r.timestamp, r.key, r.value) for r in records)]
            for partition, records in self.poll(timeout).items()
        }

    def positions(self) -> dict[int, int]:
        return dict(self._positions)

    def close(self) -> None:
        self.assign({})

    def _take(self) -> dict[int, list[Record]]:
        partitions = self._cluster.topic(self._topic)
        wanted = {p: at for p, at in self._positions.items() if p not in self._paused}
        for number, position in wanted.items():
            if not partitions[number].start <= position <= partitions[number].end:
                raise OutOfRangeError(self._topic, number, position)
        fetched: dict[int, list[Record]] = {}
        for number, position in wanted.items():
            partition = partitions[number]
            end, size, records = partition.stable_end, 0, list[Record]()
            while position < end and size < _RECORD_BYTES and len(records) < self._fetch_records:
                if record := partition.slots[position - partition.start]:
                    records.append(record)
                    size += len(record.value or b"")
                position += 1
            self._positions[number] = position
            if records:
                fetched[number] = records
        return fetched


class MemoryWriter:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._turns = itertools.count()

    def send(self, message: Message) -> None:
        with self._cluster:
            self._append(message)
            self._cluster.changed.notify_all()

    def flush(self) -> None:
        """Every send is stored at once."""

    def close(self) -> None:
        """There is nothing to release."""

    def _append(self, message: Message) -> Partition:
        topic, value, key, number, timestamp = message
        if len(value) + len(key or b"") > _RECORD_BYTES:
            raise GraphtideError(f"could not write to {topic}: {len(value)} bytes is too large")
        partitions = self._cluster.topic(topic)
        if number is None:
            number = (next(self._turns) if key is None else zlib.crc32(key)) % len(partitions)
        if timestamp is None:
            timestamp = round(self._cluster.clock() * 1_000)
        partition = partitions[number]
        partition.slots.append(Record(topic, number, partition.end, timestamp, key, value))
        return partition


class MemoryTransactions(MemoryWriter):
    def __init__(self, cluster: Cluster, transactional_id: str, timeout: float) -> None:
        super().__init__(cluster)
        self._id = transactional_id
        self._timeout = timeout
        with cluster:
            self._epoch = cluster.fence(transactional_id)
            cluster.outcomes.pop(transactional_id, None)
        self._written: set[Partition] = set()  # in the last transaction

    def await_markers(self) -> None:
        with self._cluster:
            if any(self._id in partition.undecided for partition in self._written):
                raise UnavailableError("a marker of the last commit is lost")

    def begin(self) -> None:
        with self._cluster:
            self._check_epoch()
            self.await_markers()
            self._written = set()
            self._cluster.open[self._id] = Transaction(self._cluster.clock() + self._timeout)

    def send(self, message: Message | Bulk) -> None:
        if isinstance(message, Bulk):
            for key, value in message.records:
                self.send(Message(message.topic, value, key))
            return
        with self._cluster:
            self._check_epoch()
            transaction = self._cluster.open[self._id]
            partition = self._append(message)
            partition.undecided.setdefault(self._id, []).append(partition.end - 1)
            transaction.partitions[partition] = None
            self._written.add(partition)

    def send_offsets(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        with self._cluster:
            self._check_epoch()
            self._cluster.groups[lease.group].check(lease)
            self._cluster.open[self._id].partitions[self._cluster.pending] = None
            pending = self._cluster.pending.undecided.setdefault(self._id, {})
            pending |= {(lease.group, lease.topic, p): at for p, at in offsets.items()}

    def commit(self) -> None:
        with self._cluster:
            self._check_epoch()
            self._cluster.finish(self._id, commit=True)

    def abort(self) -> None:
        with self._cluster:
            self._check_epoch()
            self._cluster.finish(self._id, commit=False)

    def _check_epoch(self) -> None:
        if self._cluster.epochs[self._id] != self._epoch:
            raise FencedError(f"could not commit: {self._id} has timed out or been taken over")


class MemoryMember:
    def __init__(self, cluster: Cluster, group: str, topic: str, name: str, protocol: str) -> None:
        self._cluster = cluster
        self._group = group
        self._topic = topic
        self._name = name
        self._protocol = protocol
        self.lease()

    def lease(self) -> Lease | None:
        with self._cluster:
            group = self._cluster.groups[self._group]
            if group.shares and group.protocol != self._protocol:
                return None
            if self._name not in group.shares:  # new, or back after its session ran out
                group.topic, group.protocol = self._topic, self._protocol
                group.shares[self._name] = []
                self._cluster.rebalance(group)
            share = frozenset(group.shares[self._name])
            return Lease(self._group, self._topic, self._name, group.generation, share)

    def committed(self, partitions: Set[int]) -> dict[int, Committed]:
        with self._cluster:
            pending = {key for sent in self._cluster.pending.undecided.values() for key in sent}
            if any((self._group, self._topic, partition) in pending for partition in partitions):
                raise UnavailableError(f"an open transaction holds offsets of {self._group}")
            offsets = self._cluster.groups[self._group].offsets
            return {p: offsets[self._topic, p] for p in partitions if (self._topic, p) in offsets}

    def commit(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        with self._cluster:
            group = self._cluster.groups[self._group]
            group.check(lease)
            group.offsets |= {(self._topic, p): committed for p, committed in offsets.items()}

    def declare(self, fitness: Fitness) -> None:
        with self._cluster:
            group = self._cluster.groups[self._group]
            before, group.fitness[self._name] = group.fitness[self._name], fitness
            if fitness not in (before, Fitness.DOUBTFUL):
                self._cluster.rebalance(group)

    def close(self) -> None:
        with self._cluster:
            group = self._cluster.groups[self._group]
            if group.shares.pop(self._name, None) is not None:
                self._cluster.rebalance(group)
