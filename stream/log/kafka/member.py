"""Group membership on a thread of its own, apart from reading, so that no work can cost it."""

import contextlib
import logging
import threading
from collections.abc import Mapping, Set
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import FencedError, UnavailableError
from graphtide.stream.log.interface import Committed, Fitness, Lease
from graphtide.stream.log.kafka.assignor import FitnessAssignor
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.log.kafka.writers import named_offsets
from graphtide.stream.settings.kafka import KafkaSettings

_ANSWER_MS = 5_000
# Kafka describes a group's protocol only between rebalances, but its members' client ids always.
_BEFORE_PROTOCOL = "+"

logger = logging.getLogger(__name__)


def protocol_of(client_id: str) -> str:
    return client_id.partition(_BEFORE_PROTOCOL)[2]


class KafkaMember(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, settings: KafkaSettings, group: str, topic: str, session_timeout: float, protocol: str
    ) -> None:
        self._group = group
        self._topic = topic
        self._lease: Lease | None = None
        self._failure: Exception | None = None
        self._unanswered: set[int] = set()
        self._assignor = FitnessAssignor(protocol)
        self._knows_topic = False
        self._closing = threading.Event()
        session_ms = round(session_timeout * 1_000)
        self._consumer = connect(
            KafkaConsumer,
            settings,
            group_id=group,
            client_id=_BEFORE_PROTOCOL.join(filter(None, (settings.prefix, protocol))),
            partition_assignment_strategy=[self._assignor if protocol else StickyPartitionAssignor],
            isolation_level="read_committed",  # makes `committed` wait for open transactions
            enable_auto_commit=False,
            metrics_enabled=False,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 5, 1_000),
            max_poll_interval_ms=2 * session_ms,
            metadata_max_age_ms=3_000,  # how soon added partitions are noticed
        )
        self._consumer.subscribe([topic], listener=self)
        self._thread = threading.Thread(target=self._attend, name=f"{group}-member", daemon=True)
        self._thread.start()

    def lease(self) -> Lease | None:
        if self._failure:
            raise self._failure
        return self._lease

    # These two only hand a request to the consumer's I/O thread, so they may overlap with `poll`.

    def committed(self, partitions: Set[int]) -> dict[int, Committed]:
        found = {}
        for partition in partitions:
            if partition in self._unanswered:
                self._fetch(partition)  # kafka-python would give the old request's late answer
            if stored := self._fetch(partition):
                found[partition] = Committed(stored.offset, stored.metadata or "")
        return found

    def commit(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        if lease != self._lease:
            raise FencedError(f"could not commit: the group {self._group} was rebalanced")
        with translated("commit"):
            self._consumer.commit(named_offsets(lease, offsets), timeout_ms=_ANSWER_MS)

    def declare(self, fitness: Fitness) -> None:
        self._assignor.fitness = fitness

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_ANSWER_MS / 1_000)

    def on_partitions_revoked(self, revoked: Set[Any]) -> None:
        self._lease = None

    def on_partitions_assigned(self, assigned: Set[Any]) -> None:
        for named in assigned:
            self._consumer.pause(named)
            self._consumer.seek(named, 0)  # or it would ask for a position that it never uses
        group = self._consumer.group_metadata()
        if group.generation_id > 0 and group.member_id:  # a commit without them is never fenced
            partitions = frozenset(named.partition for named in assigned)
            self._lease = Lease(
                self._group, self._topic, group.member_id, group.generation_id, partitions
            )

    def _fetch(self, partition: int) -> Any:
        self._unanswered.add(partition)
        with translated(f"read the offsets of {self._group}"):
            named = TopicPartition(self._topic, partition)
            stored = self._consumer.committed(named, metadata=True, timeout_ms=_ANSWER_MS)
        self._unanswered.remove(partition)
        return stored

    def _take_part(self) -> None:
        if not self._knows_topic:  # or as the group's leader it would share out nothing
            self._consumer.end_offsets([TopicPartition(self._topic, 0)], _ANSWER_MS)
            self._knows_topic = True
        if self._assignor.fitness not in (self._assignor.told, Fitness.DOUBTFUL):
            self._consumer._coordinator.request_rejoin()
        self._consumer.poll(timeout_ms=500)

    def _attend(self) -> None:
        while not self._closing.is_set() and not self._failure:
            try:
                with translated(f"join the group {self._group}"):
                    self._take_part()
            except UnavailableError as error:
                logger.debug("%s", error)
                self._closing.wait(0.2)
            except GraphtideError as error:
                self._failure = error
            except Exception as error:
                logger.exception("the membership of %s failed", self._group)
                self._failure = error
        with contextlib.suppress(errors.KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=2_000)
