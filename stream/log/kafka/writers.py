import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.structs import ConsumerGroupMetadata

from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.log.interface import Committed, Lease, Message
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.settings.kafka import KafkaSettings

_DELIVERY_SECONDS = 120
_UNSENT_BYTES = 16 << 20
_BYTES_PER_RECORD = 500  # what kafka-python keeps beside the value


class KafkaWriter:
    def __init__(
        self, settings: KafkaSettings, timeout: float = _DELIVERY_SECONDS, **options: Any
    ) -> None:
        self._timeout = timeout
        self._deliveries: list[tuple[str, Any]] = []
        self._unsent = 0
        self._producer = connect(
            KafkaProducer,
            settings,
            enable_idempotence=True,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            batch_size=256 << 10,
            max_block_ms=max(settings.connect_timeout / 1_000, 10_000),
            **options,
        )

    def send(self, message: Message) -> None:
        topic, value, key, partition, timestamp = message
        try:
            delivery = self._producer.send(topic, value, key, None, partition, timestamp)
        except errors.KafkaError:
            self.flush()  # an earlier failure names the real cause
            with translated(f"write to {topic}"):
                raise
        except ValueError as error:  # its metadata does not have the partition yet
            raise UnavailableError(f"could not write to {topic}: {error}") from None
        self._deliveries.append((topic, delivery))
        self._unsent += len(value) + _BYTES_PER_RECORD
        if self._unsent > _UNSENT_BYTES:
            self.flush()

    def flush(self) -> None:
        deliveries, self._deliveries, self._unsent = self._deliveries, [], 0
        if not deliveries:
            return
        with translated(f"write to {deliveries[0][0]}"):
            self._producer.flush(self._timeout)
        for topic, delivery in deliveries:  # `flush` does not raise for one that failed
            if not delivery.succeeded():
                with translated(f"write to {topic}"):
                    delivery.get(self._timeout)

    def close(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaError:
            # `close` flushes first, and if that times out it leaves the sender running.
            self._producer._sender.force_close()


class KafkaTransactions(KafkaWriter):
    def __init__(self, settings: KafkaSettings, transactional_id: str, timeout: float) -> None:
        super().__init__(
            settings,
            timeout,
            transactional_id=transactional_id,
            transaction_timeout_ms=round(timeout * 1_000),
            linger_ms=1_000,  # a transaction goes out whole, when it is flushed
            retry_backoff_ms=20,  # paid whenever the last transaction is still being settled
        )
        try:
            with translated("start transactions"):
                self._producer.init_transactions()
        except BaseException:
            self.close()
            raise

    def begin(self) -> None:
        with translated("begin a transaction"):
            self._producer.begin_transaction()

    def send_offsets(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        self.flush()
        group = ConsumerGroupMetadata(lease.group, lease.generation, lease.member)
        named = named_offsets(lease, offsets)
        self._within_timeout(lambda: self._producer.send_offsets_to_transaction(named, group))

    def commit(self) -> None:
        self.flush()
        self._within_timeout(self._producer.commit_transaction)

    def _within_timeout(self, call: Callable[[], object]) -> None:
        """These calls have no timeout of their own, and block while the broker is down."""
        outcome: Future[object] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=attempt, name="graphtide-commit", daemon=True).start()
        try:
            with translated("commit"):
                outcome.result(self._timeout)
        except TimeoutError:
            raise UnavailableError("could not commit: Kafka did not answer") from None


def named_offsets(lease: Lease, offsets: Mapping[int, Committed]) -> dict[Any, Any]:
    return {
        TopicPartition(lease.topic, partition): OffsetAndMetadata(*committed)
        for partition, committed in offsets.items()
    }
