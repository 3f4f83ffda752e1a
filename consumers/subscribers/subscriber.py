"""The loop that takes alerts from the topic to a sink, and commits each only once it is there."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from graphtide.consumers.subscribers.age_limit import AgeLimit
from graphtide.consumers.subscribers.backlog import Backlog
from graphtide.consumers.subscribers.deliveries import EMPTY_NOTE
from graphtide.consumers.subscribers.noted_subscription import NotedSubscription
from graphtide.consumers.subscribers.sink import RefusedError, Sink, TryLaterError
from graphtide.stream.client.following import parse, prepare_subscription, subscribe
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Record, Topics, UnavailableError, scan
from graphtide.stream.records import Alert

_TICK_SECONDS = 0.2
_GLANCE_SECONDS = 0.05
_READ_AHEAD = 2_000  # records among which a paced sink's critical ones are found
_PROBE_SECONDS = 15
_LONGEST_BACKOFF = 60
_LONGEST_RETRY_AFTER = 600

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Selection:
    graphs: frozenset[str] = frozenset()  # all of them if empty
    severity: str = "warning"  # the least
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # "" is an absent one

    def admits(self, alert: Alert) -> bool:
        # A resolution keeps the incident's severity, so it passes if the incident did.
        severe = self.severity == "warning" or alert.severity == "critical"
        labelled = all(alert.labels.get(name, "") in some for name, some in self.labels.items())
        return severe and labelled and (not self.graphs or alert.graph in self.graphs)


class Subscriber:
    """Membership of the group is kept in the background, however long the receiver is away."""

    def __init__(
        self,
        log: Log,
        sink: Sink,
        selection: Selection,
        stop: threading.Event,
        *,
        group: str | None,
        since: str,
        skip_refused: bool = False,
        max_age: int | None = None,  # microseconds
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._log = log
        self._topic = Topics(log.settings).alerts
        self._sink = sink
        self._selection = selection
        self._skip_refused = skip_refused
        self._stop = stop
        self._limit: AgeLimit | None = None
        if max_age is None:
            self._subscription = subscribe(log, self._topic, group, since)
        else:
            prepare_subscription(log, self._topic, group, since)
            self._subscription = noted = NotedSubscription(
                log, self._topic, EMPTY_NOTE, group=group, from_start=since == "start"
            )
            self._limit = AgeLimit(max_age, noted, clock)
        self._recalled: Mapping[int, int] | None = None
        self._backlog = Backlog()
        self._backlog_from: Mapping[int, int] | None = None
        self._owes_pause = False
        self._next_probe = time.monotonic() + _PROBE_SECONDS

    def run(self, *, until_end: bool = False) -> None:
        """Until `stop` is set, or an error that no retry will mend."""
        backoff = 1.0
        while not self._stop.is_set():
            try:
                self._probe()
                if self._advance() and until_end and self._subscription.caught_up():
                    return
                backoff = 1.0
            except (TryLaterError, UnavailableError) as error:
                asked = error.retry_after if isinstance(error, TryLaterError) else 0
                jittered = random.uniform(backoff / 2, backoff)
                seconds = max(jittered, min(asked, _LONGEST_RETRY_AFTER), self._sink.pause)
                logger.warning("%s; trying again in %.1f s", error, seconds)
                self._stop.wait(seconds)
                backoff = min(2 * backoff, _LONGEST_BACKOFF)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._limit:
            self._limit.report(at_once=True)
        self._subscription.close()

    def _probe(self) -> None:
        """To a reader, a broker that is down looks like a quiet topic."""
        if time.monotonic() < self._next_probe:
            return
        try:
            self._log.partitions(self._topic)
        except UnavailableError as error:
            logger.warning("waiting for Kafka: %s", error)
        self._next_probe = time.monotonic() + _PROBE_SECONDS

    def _advance(self) -> bool:
        """Delivers one alert or waits a moment for one. True if none is left in hand."""
        if not self._subscription.follow_assignment():
            self._stop.wait(_TICK_SECONDS)
            return False
        share = self._subscription.share
        if share is not self._recalled:
            if self._limit:
                for partition, end in share.items():
                    self._limit.take_up(partition, self._before(partition, end))
            self._sink.recall(self._delivered_before(share))
            self._recalled = share
        self._drop_stale_backlog()
        if self._backlog:
            self._deliver_first()
        else:
            self._sink.refresh()
            self._subscription.commit()
            if self._read(_TICK_SECONDS):
                self._read_ahead()
            elif self._limit:
                self._limit.report()
        return not self._backlog

    def _drop_stale_backlog(self) -> None:
        """After a rebalance, whoever has a record's partition reads it again."""
        if self._subscription.share is not self._backlog_from:
            self._backlog, self._backlog_from = Backlog(), self._subscription.share

    def _read(self, timeout: float) -> bool:
        records = self._subscription.poll(timeout)
        self._drop_stale_backlog()
        for record in records:
            self._backlog.add(record, self._selected(record))
        return bool(records)

    def _read_ahead(self) -> None:
        """Where alerts have to queue, a critical one must not wait behind warnings."""
        if not self._sink.pause:
            return
        with suppress(UnavailableError):  # an alert in hand does not wait for Kafka
            while len(self._backlog) < _READ_AHEAD and self._read(_GLANCE_SECONDS):
                pass
        self._backlog.put_critical_first()

    def _deliver_first(self) -> None:
        record, alert = self._backlog.first()
        if alert and self._limit:
            resume = self._backlog.resume_offset(record.partition)
            self._limit.deliver(alert, record.partition, resume, partial(self._post, record))
        elif alert:
            self._post(record, alert)
        if through := self._backlog.finish_first():
            with suppress(UnavailableError):  # a later commit covers it
                self._subscription.commit(through)
        if self._owes_pause:  # after the commit, so that a crash meanwhile repeats nothing
            self._owes_pause = False
            self._stop.wait(self._sink.pause)
            self._read_ahead()

    def _post(self, record: Record, alert: Alert) -> None:
        self._owes_pause = self._sink.pause > 0
        try:
            self._sink.deliver(alert)
        except RefusedError as error:
            refusal = f"{error} to the alert {alert.id!r} at offset {record.offset}"
            if not self._skip_refused:
                raise GraphtideError(f"{refusal}; --skip-refused goes past it") from None
            logger.error("%s; passing over it", refusal)

    def _delivered_before(self, ends: Mapping[int, int]) -> Iterator[Alert]:
        for partition, end in ends.items():
            earlier = self._before(partition, end)
            yield from self._limit.still_firing(partition, earlier) if self._limit else earlier

    def _before(self, partition: int, end: int) -> Iterator[Alert]:
        start = self._log.starts(self._topic)[partition]
        with closing(self._log.reader(self._topic)) as reader:
            for record in scan(reader, partition, start, end):
                if alert := self._selected(record):
                    yield alert

    def _selected(self, record: Record) -> Alert | None:
        alert = parse(record, Alert)
        return alert if alert and self._selection.admits(alert) else None
