"""Notices a partition whose stable end stays behind, so that nothing new in it can be read."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.transactions.hanging import explain, hanging_in, written_topics
from graphtide.consumers.tracking.events import BlockagesChanged, Observer
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import OFFSETS_TOPIC, Log, Topics, UnavailableError

_LOOK_SECONDS = 5
_ABORT_SECONDS = 60  # brokers look for timed-out transactions every 10 s, once they have started
_LONGEST_TRANSACTION_SECONDS = 900  # Kafka's default for transaction.max.timeout.ms

Place = tuple[str, int]  # a topic and a partition

logger = logging.getLogger(__name__)


class BlockageWatch:
    """`timeout` is that of the workers' transactions. One thread looks, and any reads `blocked`."""

    def __init__(
        self, log: Log, observer: Observer, clock: Clock, timeout: float, with_scores: bool = False
    ) -> None:
        topics = Topics(log.settings)
        self.blocked: dict[Place, str] = {}  # with the cause
        self._log = log
        self._observer = observer
        self._clock = clock
        self._timeouts = dict.fromkeys(written_topics(topics, with_scores), timeout)
        self._timeouts[topics.edges] = _LONGEST_TRANSACTION_SECONDS
        self._behind: dict[str, dict[int, tuple[int, float]]] = {}  # the stable end, since when

    def run(self, stop: threading.Event, is_a_stage_waiting: Callable[[], bool]) -> None:
        """For a thread of its own, as a stage may itself be waiting behind a blockage."""
        while not stop.wait(_LOOK_SECONDS):
            try:
                self.look(at_offsets=is_a_stage_waiting())
            except Exception:
                if not stop.is_set():  # or else the log was closed under it
                    logger.exception("Could not look for blocked partitions")

    def look(self, *, at_offsets: bool = False) -> None:
        """`at_offsets` is for when a stage is waiting, since other programs share that topic."""
        blocked: dict[Place, str] = {}
        for topic in self._timeouts:
            try:
                blocked |= self._blocked_in(topic)
            except GraphtideError as error:  # what was known stands until Kafka answers
                logger.debug("%s", error)
                blocked |= {place: why for place, why in self.blocked.items() if place[0] == topic}
        if at_offsets:
            with suppress(GraphtideError):  # few workers may read it, and the stage is unready
                blocked |= self._lost_markers(OFFSETS_TOPIC)
        for place, cause in blocked.items():
            if cause != self.blocked.get(place):
                logger.error("%s", cause)
        for topic, partition in self.blocked.keys() - blocked.keys():
            logger.warning("partition %d of %s is no longer blocked", partition, topic)
        if blocked.keys() != self.blocked.keys():
            self._observer([BlockagesChanged(frozenset(blocked))])
        self.blocked = blocked

    def _blocked_in(self, topic: str) -> dict[Place, str]:
        standing = list(self._standing(topic))
        if not standing:
            return {}
        overdue = {
            (topic, partition): f"partition {partition} of {topic} is blocked at offset {offset}: "
            "a transaction there has stayed open for longer than its timeout"
            for partition, offset, seconds in standing
            if seconds > self._timeouts[topic] + _ABORT_SECONDS
        }
        try:
            return overdue | self._lost_markers(topic)
        except UnavailableError:
            raise
        except GraphtideError:  # this cluster does not tell us the cause
            return overdue

    def _standing(self, topic: str) -> Iterator[tuple[int, int, float]]:
        """Partitions with the same stable end as at the last look: that end, and for how long."""
        # In this order, or a record written in between would seem to be held back.
        ends, stable = self._log.ends(topic, stable=False), self._log.ends(topic)
        now, before = self._clock(), self._behind.get(topic, {})
        behind = self._behind[topic] = {p: (stable[p], now) for p in ends if stable[p] < ends[p]}
        for partition, (offset, since) in before.items():
            if partition in behind and offset == stable[partition]:
                behind[partition] = offset, since
                yield partition, offset, now - since

    def _lost_markers(self, topic: str) -> dict[Place, str]:
        earliest_last = sorted(hanging_in(self._log, topic), key=lambda found: -found.offset)
        return {(topic, found.partition): explain(self._log, found) for found in earliest_last}
