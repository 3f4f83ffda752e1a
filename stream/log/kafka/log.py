import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Set
from functools import partial
from typing import Any, Self, TypeVar

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.consumer import IsolationLevel, OffsetSpec

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.log.interface import (
    LONGEST_READ,
    MESSAGE_BYTES,
    OPTIONAL_CONFIG,
    Committed,
    Hanging,
    Member,
    Reader,
    Transactions,
    Writer,
)
from graphtide.stream.log.kafka import markers
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.log.kafka.member import KafkaMember, protocol_of
from graphtide.stream.log.kafka.metadata import describe_topic, list_offsets
from graphtide.stream.log.kafka.reader import KafkaReader
from graphtide.stream.log.kafka.writers import KafkaTransactions, KafkaWriter
from graphtide.stream.log.walk import Walk, walk
from graphtide.stream.settings.kafka import KafkaSettings

_SETTLE_SECONDS = 30
_TRIM_MS = 1_000
_ALLOWED = "authorized_operations"
_CONFIG_REFUSED = (errors.InvalidConfigurationError, errors.PolicyViolationError)
# As on a new cluster, or while a broker restarts.
_NO_COORDINATOR = (
    errors.CoordinatorLoadInProgressError,
    errors.CoordinatorNotAvailableError,
    errors.NotCoordinatorError,
)

_Answer = TypeVar("_Answer")

logger = logging.getLogger(__name__)


class KafkaLog:
    """Connects at once. Raises GraphtideError, with the cause in one line, if it cannot."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._admin = connect(KafkaAdminClient, settings)
        self._may_see_markers = True
        self._has_told_of_config = False

    def reader(self, topic: str, longest: int = LONGEST_READ, walk: Walk = walk) -> Reader:
        return KafkaReader(self.settings, topic, longest, walk)

    def writer(self, *, compress: bool = True) -> Writer:
        codec = self.settings.compression
        compression = codec if compress and codec != "none" else None
        return KafkaWriter(self.settings, compression_type=compression, linger_ms=5)

    def transactions(self, transactional_id: str, timeout: float) -> Transactions:
        return KafkaTransactions(self.settings, transactional_id, timeout, self._has_every_marker)

    def join(self, group: str, topic: str, session_timeout: float, protocol: str = "") -> Member:
        return KafkaMember(self.settings, group, topic, session_timeout, protocol)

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
        problem, cause = self._create(topic, partitions, config)
        if problem in _CONFIG_REFUSED and (optional := sorted(OPTIONAL_CONFIG & config.keys())):
            refusal, needed = cause, {k: v for k, v in config.items() if k not in optional}
            problem, cause = self._create(topic, partitions, needed)
            if problem is errors.NoError and not self._has_told_of_config:
                self._has_told_of_config = True
                logger.warning(
                    "Kafka refuses %s (%s), so topics are created without it. "
                    "They may take more disk.",
                    ", ".join(optional),
                    refusal,
                )
        if problem not in (errors.NoError, errors.TopicAlreadyExistsError):
            kind = (
                UnavailableError if issubclass(problem, errors.RetriableError) else GraphtideError
            )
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
        # The leader trims at once, but answers only when every replica has, even one that has died.
        with self._asking(f"trim {topic}"), contextlib.suppress(errors.RequestTimedOutError):
            self._admin.delete_records({TopicPartition(topic, partition): before}, _TRIM_MS)

    def hanging(self, topic: str) -> list[Hanging]:
        partitions = [TopicPartition(topic, number) for number in range(self.partitions(topic))]
        with self._asking(f"look for hanging transactions in {topic}"):
            return markers.find_hanging(self._admin, partitions)

    def write_marker(self, hanging: Hanging, *, commit: bool) -> None:
        with self._asking(f"write a marker to partition {hanging.partition} of {hanging.topic}"):
            markers.write_marker(self._admin, hanging, commit)

    def group_offsets(self, group: str, topic: str) -> dict[int, Committed]:
        offsets = self._ask_coordinator(
            f"read the offsets of {group}", lambda: self._admin.list_group_offsets(group)[group]
        )
        return {
            named.partition: Committed(stored.offset, stored.metadata or "")
            for named, stored in offsets.items()
            if named.topic == topic and stored.offset >= 0
        }

    def group_size(self, group: str) -> int:
        return len(self._members(group))

    def group_protocols(self, group: str) -> set[str]:
        return {protocol_of(member["client_id"]) for member in self._members(group)}

    def delete_group(self, group: str) -> None:
        def delete() -> None:
            outcome = self._admin.delete_groups([group])[group]
            if outcome not in ("OK", errors.GroupIdNotFoundError.__name__):
                _raise_if_no_coordinator(outcome)
                raise GraphtideError(f"could not delete the group {group}: {outcome}")

        self._ask_coordinator(f"delete the group {group}", delete)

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

    def _ask_coordinator(self, action: str, ask: Callable[[], _Answer]) -> _Answer:
        """Waits while the group has none, which kafka-python's admin client does not."""
        deadline = time.monotonic() + _SETTLE_SECONDS
        with self._asking(action):
            while time.monotonic() < deadline:
                with contextlib.suppress(*_NO_COORDINATOR):
                    return ask()
                self._admin._manager.cluster._coordinators.clear()
                time.sleep(0.1)
            return ask()

    def _members(self, group: str) -> list[Any]:
        def describe() -> list[Any]:
            described = self._admin.describe_groups([group])[group]
            problem = described["error"]
            if problem and errors.GroupIdNotFoundError.__name__ not in problem:
                _raise_if_no_coordinator(problem)
                raise errors.KafkaError(problem)
            return list(described["members"])

        return self._ask_coordinator(f"look up the group {group}", describe)

    def _create(self, topic: str, partitions: int, config: Mapping[str, str]) -> tuple[Any, str]:
        """The class of Kafka's error, which may be NoError, and its cause in words."""
        wanted: dict[str, Any] = {
            "num_partitions": partitions,
            "replication_factor": self.settings.replication_factor or -1,
            "configs": dict(config),
        }
        create = partial(self._admin.create_topics, {topic: wanted}, raise_errors=False)
        with self._asking(f"create the topic {topic}"):
            [trial] = create(validate_only=True)["topics"]
            limit = trial.get("configs", {}).get("max.message.bytes")
            if limit and int(limit["value"]) < MESSAGE_BYTES:
                wanted["configs"] = {"max.message.bytes": str(MESSAGE_BYTES), **config}
            [result] = create()["topics"]
        problem = errors.for_code(result["error_code"])
        return problem, result.get("error_message") or problem.__name__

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
            return describe_topic(self._admin, topic)

    def _offsets(self, topic: str, which: int, isolation: int) -> dict[int, int]:
        if not (partitions := self._describe(topic)["partitions"]):
            raise UnavailableError(f"the topic {topic} does not exist")
        with self._asking(f"read the offsets of {topic}"):
            return list_offsets(self._admin, topic, partitions, which, isolation)


def _raise_if_no_coordinator(problem: str) -> None:
    """kafka-python gives some errors as text."""
    for kind in _NO_COORDINATOR:
        if kind.__name__ in problem:
            raise kind


def _settle(is_done: Callable[[], bool], otherwise: str) -> None:
    """Brokers learn of a change to a topic a moment after the controller has made it."""
    deadline = time.monotonic() + _SETTLE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(UnavailableError):
            if is_done():
                return
        time.sleep(0.02)
    raise UnavailableError(otherwise)
