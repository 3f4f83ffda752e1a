"""`--max-age`. An incident is passed over whole, or seen through from where it was news."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from graphtide.consumers.subscribers.deliveries import (
    EMPTY_NOTE,
    Deliveries,
    DeliveryState,
    delivered,
)
from graphtide.consumers.subscribers.noted_subscription import NotedSubscription
from graphtide.consumers.subscribers.wording import age_of
from graphtide.stream.log import UnavailableError
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND, format_duration
from graphtide.stream.wording import counted

_REPORT_SECONDS = 60

logger = logging.getLogger(__name__)


class AgeLimit:
    def __init__(
        self, max_age: int, subscription: NotedSubscription, clock: Callable[[], float] = time.time
    ) -> None:
        """`max_age` is microseconds."""
        self._max_age = max_age
        self._subscription = subscription
        self._clock = clock
        self._deliveries: defaultdict[int, Deliveries] = defaultdict(Deliveries)
        self._passed_over = self._reported = 0
        self._next_report = 0.0

    def take_up(self, partition: int, earlier: Iterable[Alert]) -> None:
        """After a rebalance. `earlier` is read only if the last reader left no note."""
        note = self._subscription.notes.get(partition, EMPTY_NOTE)
        if note.startswith(EMPTY_NOTE):
            self._deliveries[partition] = Deliveries(note)
        else:  # it had no limit, so it delivered everything
            self._deliveries[partition] = deliveries = Deliveries()
            for alert in earlier:
                deliveries.record(alert, delivered(alert))

    def still_firing(self, partition: int, earlier: Iterable[Alert]) -> Iterator[Alert]:
        """The open incidents among `earlier` that a sink may keep alive."""
        latest: dict[tuple[str, str], Alert] = {}
        for alert in earlier:
            latest[alert.graph, alert.id] = alert
            if alert.status == "resolved":
                del latest[alert.graph, alert.id]
        deliveries = self._deliveries[partition]
        for alert in latest.values():
            if deliveries.of(alert) is None and not self._is_old(
                alert
            ):  # from before `--since now`
                deliveries.record(alert, delivered(alert))
            if deliveries.of(alert) not in (None, DeliveryState.PASSED_OVER):
                yield alert
        self._commit_note(partition, self._subscription.share[partition])

    def deliver(
        self, alert: Alert, partition: int, resume: int, deliver: Callable[[Alert], None]
    ) -> None:
        """Or pass over it. The next commit then carries what was done.

        `resume` is the offset at which a restart would have to read on.
        """
        deliveries = self._deliveries[partition]
        state = deliveries.of(alert)
        if (
            state is DeliveryState.PASSED_OVER
            and alert.status == "firing"
            and not self._is_old(alert)
        ):
            state = (
                None  # it has turned critical just now, which is news however long it smouldered
            )
        if state is DeliveryState.PASSED_OVER or (state is None and self._is_old(alert)):
            self._passed_over += state is None
            deliveries.record(alert, DeliveryState.PASSED_OVER)
        elif state is None and alert.status == "firing":
            # Noted first: after a crash it may be old, and yet have paged someone.
            deliveries.record(alert, DeliveryState.TRIED)
            self._commit_note(partition, resume)
            deliver(alert)
            deliveries.record(alert, delivered(alert))
        elif not self._is_old_repeat(alert, state):
            deliver(alert)
            deliveries.record(alert, delivered(alert))
        self._subscription.notes[partition] = deliveries.note()

    def report(self, *, at_once: bool = False) -> None:
        """Says how many were passed over, if that has changed."""
        if self._passed_over > self._reported and (at_once or self._clock() >= self._next_report):
            self._reported, self._next_report = self._passed_over, self._clock() + _REPORT_SECONDS
            count = counted(self._reported, "incident")
            limit = format_duration(self._max_age)
            logger.warning("Passed over %s older than %s (--max-age) so far", count, limit)

    def _is_old(self, alert: Alert) -> bool:
        return age_of(alert, self._clock()) > self._max_age / SECOND

    def _is_old_repeat(self, alert: Alert, state: DeliveryState | None) -> bool:
        """As `graphtide reset --reread` makes of an incident that was open."""
        is_known = state is not None and alert.status == "firing" and delivered(alert) <= state
        return is_known and self._is_old(alert)

    def _commit_note(self, partition: int, offset: int) -> None:
        self._subscription.notes[partition] = self._deliveries[partition].note()
        with suppress(UnavailableError):  # an alert in hand does not wait for Kafka
            self._subscription.commit_note(partition, offset)
