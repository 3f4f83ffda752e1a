"""Finding and ending transactions whose marker never reached a partition.

A coordinator ends a transaction by writing a marker, commit or abort, to each of its partitions.
Brokers 4.3.0 to 4.4.0 skip a partition that has no leader just then (KAFKA-20734). Its records stay
undecided, and the next marker of the same transactional id decides them, rightly or not.
"""

from collections.abc import Collection
from typing import Any

from kafka import TopicPartition, errors
from kafka.protocol.producer.transaction import WriteTxnMarkersRequest

from graphtide.stream.log.interface import Hanging

# The states in which a coordinator has no marker left to write, and whether it committed.
_ENDED = {"CompleteCommit": True, "CompleteAbort": False, "Empty": None}


def has_every_marker(admin: Any, transactional_id: str, written: Collection[Any]) -> bool | None:
    """Of the id's last transaction. None while its coordinator is still writing them."""
    described = admin.describe_transactions([transactional_id])[transactional_id]
    if described.state.value not in _ENDED:
        return None
    return all(
        producer.producer_id != described.producer_id for _, producer in _open(admin, written)
    )


def find_hanging(admin: Any, partitions: Collection[Any]) -> list[Hanging]:
    """Whatever is open both before and after its coordinator is seen to be done with it."""
    before = _open(admin, partitions)
    if not before:
        return []
    listed = admin.list_transactions(
        producer_id_filters={producer.producer_id for _, producer in before},
        state_filters=list(_ENDED),
    )
    ended = {listing.producer_id: listing for listings in listed.values() for listing in listings}
    return [
        Hanging(
            named.topic,
            named.partition,
            producer.current_transaction_start_offset,
            listing.transactional_id,
            _ENDED[listing.state.value],
        )
        for named, producer in _open(admin, partitions)
        if (named, producer) in before and (listing := ended.get(producer.producer_id))
    ]


def write_marker(admin: Any, hanging: Hanging, commit: bool) -> None:
    """As kafka-python's `abort_transaction`, which cannot commit."""
    named = TopicPartition(hanging.topic, hanging.partition)
    [topic] = admin.describe_topics([named.topic])
    leaders = {entry["partition_index"]: entry["leader_id"] for entry in topic["partitions"]}
    for _, producer in _open(admin, [named]):
        if producer.current_transaction_start_offset != hanging.offset:
            continue
        kind = WriteTxnMarkersRequest.WritableTxnMarker
        marker = kind(
            producer_id=producer.producer_id,
            producer_epoch=producer.producer_epoch,
            transaction_result=commit,
            topics=[
                kind.WritableTxnMarkerTopic(name=named.topic, partition_indexes=[named.partition])
            ],
            coordinator_epoch=max(producer.coordinator_epoch, 0),
        )
        request = WriteTxnMarkersRequest(markers=[marker])
        response = admin._manager.run(_send, admin._manager, request, leaders[named.partition])
        if code := response.markers[0].topics[0].partitions[0].error_code:
            raise errors.for_code(code)()


async def _send(manager: Any, request: Any, broker: int) -> Any:
    return await manager.send(request, node_id=broker)


def _open(admin: Any, partitions: Collection[Any]) -> list[tuple[Any, Any]]:
    """Each partition with each producer that has a transaction open in it."""
    return [
        (named, producer)
        for named, state in sorted(admin.describe_producers(partitions).items())
        for producer in state.active_producers
        if producer.current_transaction_start_offset >= 0
    ]
