import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any, Self

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.consumer import IsolationLevel, OffsetSpec

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.log.interface import (
    LONGEST_READ,
    Committed,
    Hanging,
    Member,
    Reader,
    Transactions,
    Writer,
)
from graphtide.stream.log.kafka import markers
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.log.kafka.member import KafkaMember
from graphtide.stream.log.kafka.reader import KafkaReader
from graphtide.stream.log.kafka.writers import KafkaTransactions, KafkaWriter
from graphtide.stream.settings.kafka import KafkaSettings

_SETTLE_SECONDS = 30
_ALLOWED = "authorized_operations"

logger = logging.getLogger(__name__)


class KafkaLog:
    """Connects at once. Raises GraphtideError, with the cause in one line, if it cannot."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._admin = connect(KafkaAdminClient, settings)
        self._may_see_markers = True

    def reader(self, topic: str, longest: int = LONGEST_READ) -> Reader:
        return KafkaReader(self.settings, topic, longest)

    def writer(self, *, compress: bool = True) -> Writer:
        return KafkaWriter(self.settings, compression_type="lz4" if compress else None, linger_ms=5)

    def transactions(self, transactional_id: str, timeout: float) -> Transactions:
        return KafkaTransactions(self.settings, transactional_id, timeout, self._has_every_marker)

    def join(self, group: str, topic: str, session_timeout: float) -> Member:
        return KafkaMember(self.settings, group, topic, session_timeout)

    def partitions(self, topic: str) -> int:
        return len(self._describe(topic)["partitions"])

    def topic_id(self, topic: str) -> str:
        return str(self._describe(topic).get("topic_id"))

    def starts(self, topic: str) -> dict[int, int]:
        return self._offsets(topic, OffsetSpec.EARLIEST, IsolationLevel.READ_UNCOMMITTED)

    def ends(self, topic: str, *, stable: bool = True) -> dict[int, int]:
        isolation = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        return self._offsets(topic, OffsetSpec.LATEST, isolation)

    def create_topic(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        wanted = {
            "num_partitions": partitions,
            "replication_factor": self.settings.replication_factor or -1,
            "configs": dict(config),
        }
        with self._asking(f"create the topic {topic}"):
            [result] = self._admin.create_topics({topic: wanted}, raise_errors=False)["topics"]
        problem = errors.for_code(result["error_code"])
        if problem not in (errors.NoError, errors.TopicAlreadyExistsError):
            kind = (
                UnavailableError if issubclass(problem, errors.RetriableError) else GraphtideError
            )
            cause = result.get("error_message") or problem.__name__
            raise kind(f"could not create the topic {topic}: {cause}")
        _settle(lambda: bool(self.ends(topic)), f"the new topic {topic} is not ready")

    def topic_config(self, topic: str) -> dict[str, str]:
        with self._asking(f"read the configuration of {topic}"):
            resource = ConfigResource("topic", topic)
            described = self._admin.describe_configs([resource], config_filter="all")
        config = {name: entry["value"] for name, entry in described["topic"][topic].items()}
        # kafka-python drops the error, which is a refusal or a broker that is yet to learn of it.
        if not config and "DESCRIBE_CONFIGS" in (self._describe(topic).get(_ALLOWED) or ()):
            raise UnavailableError(f"could not read the configuration of {topic}")
        return config

    def add_partitions(self, topic: str, total: int) -> None:
        with self._asking(f"add partitions to {topic}"):
            self._admin.create_partitions({topic: total})
        _settle(lambda: len(self.ends(topic)) >= total, f"the partitions of {topic} are not ready")

    def delete_topic(self, topic: str) -> None:
        if self.partitions(topic):
            with self._asking(f"delete the topic {topic}"):
                self._admin.delete_topics([topic])
            _settle(lambda: not self.partitions(topic), f"the topic {topic} is still there")

    def trim(self, topic: str, partition: int, before: int) -> None:
        with self._asking(f"trim {topic}"):
            self._admin.delete_records({TopicPartition(topic, partition): before})

    def hanging(self, topic: str) -> list[Hanging]:
        partitions = [TopicPartition(topic, number) for number in range(self.partitions(topic))]
        with self._asking(f"look for hanging transactions in {topic}"):
            return markers.find_hanging(self._admin, partitions)

    def write_marker(self, hanging: Hanging, *, commit: bool) -> None:
        with self._asking(f"write a marker to partition {hanging.partition} of {hanging.topic}"):
            markers.write_marker(self._admin, hanging, commit)

    def group_offsets(self, group: str, topic: str) -> dict[int, Committed]:
        with self._asking(f"read the offsets of {group}"):
            offsets = self._admin.list_group_offsets(group)[group]
        return {
            named.partition: Committed(stored.offset, stored.metadata or "")
            for named, stored in offsets.items()
            if named.topic == topic and stored.offset >= 0
        }

    def group_size(self, group: str) -> int:
        with self._asking(f"look up the group {group}"):
            described = self._admin.describe_groups([group])[group]
            problem = described["error"]
            if problem and errors.GroupIdNotFoundError.__name__ not in problem:
                raise errors.KafkaError(problem)
        return len(described["members"])

    def delete_group(self, group: str) -> None:
        with self._asking(f"delete the group {group}"):
            outcome = self._admin.delete_groups([group])[group]
        if outcome not in ("OK", errors.GroupIdNotFoundError.__name__):
            raise GraphtideError(f"could not delete the group {group}: {outcome}")

    def close(self) -> None:
        self._admin.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _asking(self, action: str) -> Iterator[None]:
        try:
            with translated(action):
                yield
        except UnavailableError:
            # kafka-python would go on asking a broker that has died, or has lost the role,
            # and would take five minutes to learn of one that has come back.
            self._admin._controller_id = None
            self._admin._manager.cluster._coordinators.clear()
            self._admin._manager.cluster.request_update()
            raise

    def _has_every_marker(self, transactional_id: str, written: Set[Any]) -> bool | None:
        if not self._may_see_markers:
            return True
        try:
            with self._asking("check the last commit"):
                return markers.has_every_marker(self._admin, transactional_id, written)
        except UnavailableError:
            raise
        except GraphtideError as error:  # an ACL is missing, or the broker lacks these requests
            self._may_see_markers = False
            logger.warning("%s; on Kafka 4.3.0 to 4.4.0 a commit may be lost unnoticed", error)
            return True

    def _describe(self, topic: str) -> Any:
        with self._asking(f"look up the topic {topic}"):
            [described] = self._admin.describe_topics([topic])
            problem = errors.for_code(described["error_code"])
            if problem not in (errors.NoError, errors.UnknownTopicOrPartitionError):
                raise problem(topic)
            return described

    def _offsets(self, topic: str, which: int, isolation: int) -> dict[int, int]:
        asked = {TopicPartition(topic, number): which for number in range(self.partitions(topic))}
        if not asked:
            raise UnavailableError(f"the topic {topic} does not exist")
        with self._asking(f"read the offsets of {topic}"):
            answers = self._admin.list_partition_offsets(asked, isolation, timeout_ms=5_000)
        return {named.partition: answers[named].offset for named in asked}


def _settle(is_done: Callable[[], bool], otherwise: str) -> None:
    """Brokers learn of a change to a topic a moment after the controller has made it."""
    deadline = time.monotonic() + _SETTLE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(UnavailableError):
            if is_done():
                return
        time.sleep(0.02)
    raise UnavailableError(otherwise)
