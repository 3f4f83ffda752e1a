"""Following alerts, snapshots and scores. Only what the service has committed is ever seen."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Literal, TypeVar, cast

from pydantic import BaseModel, ValidationError

from graphtide.stream.client.score_rows import Row, RowReader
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
Item = TypeVar("Item")

_POLL_SECONDS, _RETRY_SECONDS = 0.5, 2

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
    take = partial(_one_by_one, Alert)
    return _started(_follow(kafka, Topics(kafka).alerts, take, group, since, until_end))


def follow_snapshots(
    kafka: KafkaSettings | None = None,
    *,
    group: str | None = None,
    since: Start = "start",
    until_end: bool = False,
) -> Generator[Snapshot, None, None]:
    """As `follow_alerts`, for snapshots."""
    kafka = kafka or KafkaSettings()
    take = partial(_one_by_one, Snapshot)
    return _started(_follow(kafka, Topics(kafka).snapshots, take, group, since, until_end))


def follow_scores(
    kafka: KafkaSettings | None = None,
    *,
    group: str | None = None,
    since: Start = "start",
    until_end: bool = False,
) -> Generator[Row, None, None]:
    """As `follow_alerts`, for the rows of scores: each a dict with `graphtide.score`'s columns.

    A `group` commits once for each list that `follow_score_batches` would give. So after a break
    or a crash, the rows of the list in hand all come again. For example::

        for row in follow_scores(until_end=True):
            print(row["time"], row["source"], row["target"], row["score"])
    """
    batches = follow_score_batches(kafka, group=group, since=since, until_end=until_end)
    return _started(_flattened(batches))


def follow_score_batches(
    kafka: KafkaSettings | None = None,
    *,
    group: str | None = None,
    since: Start = "start",
    until_end: bool = False,
) -> Generator[list[Row], None, None]:
    """As `follow_scores`, with a list of the rows that each poll brings. None is empty.

    With a `group`, a list counts as done when the next is asked for. For example::

        for rows in follow_score_batches(group="my-model", until_end=True):
            print(max(row["score"] for row in rows))
    """
    kafka = kafka or KafkaSettings()
    return _started(_follow(kafka, Topics(kafka).scores, _rows_of_a_poll, group, since, until_end))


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
        _pass_over(record, model.__name__.lower())
        return None


def _pass_over(record: Record, wanted: str) -> None:
    place = f"{record.topic}, partition {record.partition}, offset {record.offset}"
    logger.warning("passing over a record that is no %s: %s", wanted, place)


def _one_by_one(model: type[Model], subscription: Subscription) -> Iterator[Model]:
    for record in subscription.poll(_POLL_SECONDS):
        if (parsed := parse(record, model)) is not None:
            yield parsed
        with suppress(UnavailableError):  # a later commit covers it
            subscription.commit(record)


def _rows_of_a_poll(subscription: Subscription) -> Iterator[list[Row]]:
    """It polls on while a row lacks parts, so that no commit falls between them."""
    reader, rows, share = RowReader(), list[Row](), None
    while share is None or reader.unfinished:
        try:
            records = subscription.poll(_POLL_SECONDS)
        except UnavailableError as error:  # not raised, since the rows in hand would be lost
            _wait_out(error)
            continue
        if share is not subscription.share:  # all since the last commit is read again
            reader, rows, share = RowReader(), [], subscription.share
        for record in records:
            try:
                rows += reader.rows(record.value or b"")
            except (ValueError, LookupError, TypeError):
                _pass_over(record, "row of scores")
    if rows:
        yield rows


def _flattened(batches: Generator[list[Row], None, None]) -> Iterator[Row | None]:
    with closing(batches):
        yield None
        for rows in batches:
            yield from rows


def _follow(
    kafka: KafkaSettings,
    topic: str,
    take: Callable[[Subscription], Iterator[Item]],
    group: str | None,
    since: Start,
    until_end: bool,
) -> Iterator[Item | None]:
    with KafkaLog(kafka) as log, subscribe(log, topic, group, since) as subscription:
        yield None
        while True:
            try:
                yield from take(subscription)
                subscription.commit()
                if until_end and subscription.caught_up():
                    return
            except UnavailableError as error:
                _wait_out(error)


def _wait_out(error: UnavailableError) -> None:
    logger.warning("%s; trying again", error)
    time.sleep(_RETRY_SECONDS)


def _started(records: Iterator[Item | None]) -> Generator[Item, None, None]:
    """Runs it to its first None, so that "now" is the time of the call and errors come at once."""
    next(records)
    return cast(Generator[Item, None, None], records)
