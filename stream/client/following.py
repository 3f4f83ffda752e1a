"""Following alerts and snapshots. Only what the service has committed is ever seen."""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Literal, TypeVar, cast

from pydantic import BaseModel, ValidationError

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import (
    KafkaLog,
    Log,
    Record,
    Subscription,
    Topics,
    UnavailableError,
    ensure_topic,
)
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.kafka import KafkaSettings

Start = Literal["start", "now"]
Model = TypeVar("Model", bound=BaseModel)

_RETRY_SECONDS = 2

logger = logging.getLogger(__name__)


def follow_alerts(
    kafka: KafkaSettings | None = None,
    *,
    group: str | None = None,
    since: Start = "start",
    until_end: bool = False,
) -> Generator[Alert, None, None]:
    """Each graph's alerts in order, for ever or `until_end` of the topic. Waits out outages.

    With a `group`, an alert counts as done when the next is asked for, and a later call carries on
    from there; `since` is then for the group's first call only. Connects before it returns.
    """
    kafka = kafka or KafkaSettings()
    return _started(_follow(kafka, Topics(kafka).alerts, Alert, group, since, until_end))


def follow_snapshots(
    kafka: KafkaSettings | None = None,
    *,
    group: str | None = None,
    since: Start = "start",
    until_end: bool = False,
) -> Generator[Snapshot, None, None]:
    """As `follow_alerts`, for snapshots."""
    kafka = kafka or KafkaSettings()
    return _started(_follow(kafka, Topics(kafka).snapshots, Snapshot, group, since, until_end))


def subscribe(log: Log, topic: str, group: str | None, since: str) -> Subscription:
    prepare_subscription(log, topic, group, since)
    return Subscription(log, topic, group=group, from_start=since == "start")


def prepare_subscription(log: Log, topic: str, group: str | None, since: str) -> None:
    """A subscriber may start before the service does, so this creates the topic if need be."""
    if since not in ("start", "now"):
        raise GraphtideError(f'since is "start" or "now", not {since!r}')
    topics = Topics(log.settings)
    if group in ("", topics.ingest_group, topics.tracker_group):
        raise GraphtideError(f"{group!r} cannot be a subscriber's group; choose another name")
    ensure_topic(log, topic)


def parse(record: Record, model: type[Model]) -> Model | None:
    """None, with a warning, for what someone else wrote to the topic."""
    try:
        return model.model_validate_json(record.value or b"")
    except ValidationError:
        place = f"{record.topic}, partition {record.partition}, offset {record.offset}"
        logger.warning("passing over a record that is no %s: %s", model.__name__.lower(), place)
        return None


def _follow(
    kafka: KafkaSettings,
    topic: str,
    model: type[Model],
    group: str | None,
    since: Start,
    until_end: bool,
) -> Iterator[Model | None]:
    with KafkaLog(kafka) as log, subscribe(log, topic, group, since) as subscription:
        yield None
        while True:
            try:
                for record in subscription.poll(0.5):
                    if (parsed := parse(record, model)) is not None:
                        yield parsed
                    with suppress(UnavailableError):  # a later commit covers it
                        subscription.commit(record)
                subscription.commit()
                if until_end and subscription.caught_up():
                    return
            except UnavailableError as error:
                logger.warning("%s; trying again", error)
                time.sleep(_RETRY_SECONDS)


def _started(records: Iterator[Model | None]) -> Generator[Model, None, None]:
    """Runs it to its first None, so that "now" is the time of the call and errors come at once."""
    next(records)
    return cast(Generator[Model, None, None], records)
