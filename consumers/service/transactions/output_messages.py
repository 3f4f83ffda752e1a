"""Alerts, snapshots and rejections as records that Kafka is sure to accept."""

from typing import TypeVar

from graphtide.stream.log import MAX_VALUE_BYTES, Message, Topics, rejection_message
from graphtide.stream.records import Alert, Rejected, Snapshot

T = TypeVar("T")
Output = Alert | Snapshot | Rejected


def output_message(topics: Topics, output: Output) -> Message:
    """One that is too large is cut down and marked so: a refused write would fail for ever."""
    value = output.model_dump_json().encode()
    while len(value) > MAX_VALUE_BYTES:
        output = _shorter(output)
        value = output.model_dump_json().encode()
    if isinstance(output, Rejected):
        return rejection_message(topics, value)
    topic = topics.alerts if isinstance(output, Alert) else topics.snapshots
    return Message(topic, value, output.graph.encode())


def _shorter(output: Output) -> Output:
    if isinstance(output, Alert):
        return output.model_copy(update=_shorter_alert(output))
    if isinstance(output, Snapshot):
        return output.model_copy(update=_shorter_snapshot(output) | {"truncated": True})
    original = output.original[: len(output.original) // 8 * 4]  # whole groups of base64
    rows = output.rows if original or not output.rows else _half(output.rows)
    update = {"original": original, "rows": rows, "reason": output.reason[:10_000]}
    return output.model_copy(update=update | {"truncated": True})


def _shorter_alert(alert: Alert) -> dict[str, object]:
    if alert.evidence != {"truncated": True}:
        return {"evidence": {"truncated": True}}
    return {"summary": alert.summary[: len(alert.summary) // 2]}


def _shorter_snapshot(snapshot: Snapshot) -> dict[str, object]:
    """The tails of the ranked lists go first, and the watched entries last."""
    lists = [snapshot.centrality, *(watched.top for watched in snapshot.proximity)]
    keep = max((entry.rank for ranked in lists for entry in ranked), default=0) // 2
    if not any(lists) and snapshot.anomaly:
        return {"anomaly": {}}
    if not any(lists):
        return {"proximity": _half(snapshot.proximity), "pairs": _half(snapshot.pairs)}
    centrality, *tops = [[entry for entry in ranked if entry.rank <= keep] for ranked in lists]
    proximity = [
        watched.model_copy(update={"top": top})
        for watched, top in zip(snapshot.proximity, tops, strict=True)
    ]
    return {"centrality": centrality, "proximity": proximity}


def _half(items: list[T]) -> list[T]:
    return items[: len(items) // 2]
