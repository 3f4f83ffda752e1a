import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.protocol.metadata import CoordinatorType
from kafka.structs import ConsumerGroupMetadata

from graphtide.stream.log.background import on_a_thread
from graphtide.stream.log.errors import ThrottledError, UnavailableError
from graphtide.stream.log.interface import Bulk, Committed, Lease, Message
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.log.kafka.packing import enqueue, packed
from graphtide.stream.settings.kafka import KafkaSettings

_DELIVERY_SECONDS = 120
_ABORT_SECONDS = 2
# What may be unsent grows from the first to the second, unless a quota would make it expire.
_FEWEST_UNSENT_BYTES, _MOST_UNSENT_BYTES = 1 << 20, 16 << 20
_LOOK_SECONDS = 0.25
_REMIND_SECONDS = 60
_THROTTLED = "Kafka throttles the client id %s, which exceeds its producer quota"
_BYTES_PER_RECORD = 500  # what kafka-python keeps beside the value

logger = logging.getLogger(__name__)


class KafkaWriter:
    def __init__(
        self, settings: KafkaSettings, timeout: float = _DELIVERY_SECONDS, **options: Any
    ) -> None:
        self._timeout = timeout
        self._deliveries: list[tuple[str, Any]] = []
        self._unsent = 0
        self._window = _FEWEST_UNSENT_BYTES
        self._client_id = settings.prefix
        self._throttled_at = self._warned_at = -math.inf
        self._producer = connect(
            KafkaProducer,
            settings,
            enable_idempotence=True,
            metrics_enabled=False,
            batch_size=256 << 10,
            max_block_ms=max(settings.connect_timeout / 1_000, 10_000),
            **options,
        )

    def send(self, message: Message) -> None:
        topic, value, key, partition, timestamp = message
        try:
            delivery = self._producer.send(topic, value, key, None, partition, timestamp)
        except errors.KafkaError as error:
            self._fail(topic, error)
        except ValueError as error:  # its metadata does not have the partition yet
            raise UnavailableError(f"could not write to {topic}: {error}") from None
        self._sent(topic, delivery, len(value))

    def flush(self) -> None:
        deliveries, self._deliveries, self._unsent = self._deliveries, [], 0
        if not deliveries:
            return
        with self._blaming_a_quota():
            with translated(f"write to {deliveries[0][0]}"):
                self._await_answers()
            for topic, delivery in deliveries:  # `flush` does not raise for one that failed
                if not delivery.succeeded():
                    with translated(f"write to {topic}"):
                        delivery.get(self._timeout)
        self._throttle()

    def close(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaError:
            # `close` flushes first, and if that times out it leaves the sender running.
            self._producer._sender.force_close()

    def _sent(self, topic: str, delivery: Any, size: int) -> None:
        self._deliveries.append((topic, delivery))
        self._unsent += size + _BYTES_PER_RECORD
        if self._unsent > self._window:
            self.flush()
            doubled = min(2 * self._window, _MOST_UNSENT_BYTES)
            self._window = _FEWEST_UNSENT_BYTES if self._throttle() else doubled

    def _fail(self, topic: str, error: Exception) -> None:
        self.flush()  # an earlier failure names the real cause
        with translated(f"write to {topic}"):
            raise error

    def _await_answers(self) -> None:
        """kafka-python's own timeout would start anew with each batch."""
        deadline = time.monotonic() + self._timeout
        while time.monotonic() < deadline:
            try:
                self._producer.flush(_LOOK_SECONDS)
            except errors.KafkaTimeoutError:
                self._throttle()
            else:
                return
        raise errors.KafkaTimeoutError

    def _throttle(self) -> float:
        """The seconds for which some broker takes no more from this producer. Notes any."""
        client, now = self._producer._sender._client, time.monotonic()
        delays = [client.throttle_delay(broker.node_id) for broker in client.cluster.brokers()]
        if seconds := float(max(delays, default=0)) / 1_000:
            self._throttled_at = now
            if now > self._warned_at + _REMIND_SECONDS:
                self._warned_at = now
                logger.warning(_THROTTLED, self._client_id)
        return seconds

    @contextmanager
    def _blaming_a_quota(self) -> Iterator[None]:
        try:
            yield
        except UnavailableError as error:
            self._throttle()
            if time.monotonic() > self._throttled_at + self._timeout:
                raise
            raise ThrottledError(f"{error}; {_THROTTLED % self._client_id}") from None


class KafkaTransactions(KafkaWriter):
    def __init__(
        self,
        settings: KafkaSettings,
        transactional_id: str,
        timeout: float,
        has_every_marker: Callable[[str, Set[Any]], bool | None],
    ) -> None:
        self._id = transactional_id
        self._has_every_marker = has_every_marker
        self._written: set[Any] = set()  # the partitions of the last transaction
        self._has_committed = False
        super().__init__(
            settings,
            timeout,
            transactional_id=transactional_id,
            transaction_timeout_ms=round(timeout * 1_000),
            linger_ms=1_000,  # a transaction goes out whole, when it is flushed
            retry_backoff_ms=20,  # paid whenever the last transaction is still being settled
        )
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def await_markers(self) -> None:
        if self._has_committed:
            self._poll_for_markers()
            self._has_committed = False
            time.sleep(min(self._throttle(), self._timeout))  # or it would count for the next

    def begin(self) -> None:
        self.await_markers()
        self._written = set()
        with translated("begin a transaction"):
            self._producer.begin_transaction()

    def send(self, message: Message | Bulk) -> None:
        if isinstance(message, Message):
            super().send(message)
            return
        topic, records = message
        try:
            # One delivery a batch is enough: if any part of one fails, so does the commit.
            for batch, first in packed(topic, len(self._producer.partitions_for(topic)), records):
                size = batch.records.size_in_bytes()  # while it is still only ours
                enqueue(self._producer, batch)
                self._sent(topic, first, size)
        except errors.KafkaError as error:
            self._fail(topic, error)

    def flush(self) -> None:
        deliveries = self._deliveries
        super().flush()
        self._written.update(delivery.value.topic_partition for _, delivery in deliveries)

    def send_offsets(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        self.flush()
        group = ConsumerGroupMetadata(lease.group, lease.generation, lease.member)
        named = named_offsets(lease, offsets)
        send = self._producer.send_offsets_to_transaction
        with self._blaming_a_quota():
            _within(self._timeout, "commit", lambda: send(named, group))

    def commit(self) -> None:
        self.flush()
        with self._blaming_a_quota():
            _within(self._timeout, "commit", self._producer.commit_transaction)
        self._has_committed = True

    def abort(self) -> None:
        _within(_ABORT_SECONDS, "abort", self._producer.abort_transaction)

    def _start(self) -> None:
        with translated("start transactions"):
            try:
                self._producer.init_transactions()
            except errors.KafkaTimeoutError:
                cluster = self._producer._metadata
                node = cluster.get_coordinator(self._id, CoordinatorType.TRANSACTION)
                cause = "Kafka names no coordinator for them"
                if broker := cluster.broker_metadata(node):
                    cause = f"their coordinator, at {broker.host}:{broker.port}, is not ready"
                raise UnavailableError(f"could not start transactions: {cause}") from None

    def _poll_for_markers(self) -> None:
        """Where one is missing, an abort of the next transaction would take the last with it."""
        deadline, pause = time.monotonic() + self._timeout, 0.002
        while True:
            problem = UnavailableError("Kafka has not finished the last commit")
            try:
                has_all = self._has_every_marker(self._id, self._written)
            except UnavailableError as error:  # as while a leader or the coordinator moves
                has_all, problem = None, error
            if has_all:
                return
            if has_all is not None:
                raise UnavailableError("Kafka has lost a marker of the last commit (KAFKA-20734)")
            if time.monotonic() > deadline:
                raise problem
            time.sleep(pause := min(2 * pause, 0.25))


def _within(seconds: float, action: str, call: Callable[[], object]) -> None:
    """For calls that have no timeout of their own, and block while the broker is down."""
    try:
        with translated(action):
            on_a_thread(call).result(seconds)
    except TimeoutError:
        raise UnavailableError(f"could not {action}: Kafka did not answer") from None


def named_offsets(lease: Lease, offsets: Mapping[int, Committed]) -> dict[Any, Any]:
    return {
        TopicPartition(lease.topic, partition): OffsetAndMetadata(*committed)
        for partition, committed in offsets.items()
    }
