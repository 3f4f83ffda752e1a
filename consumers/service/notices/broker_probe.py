"""Faults of the way to the input, which no record can show."""

import logging
import threading
from collections.abc import Iterator

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.tracking.events import Cause, CauseGone, Notice, Observer
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Log
from graphtide.stream.log.kafka.connection import unreachable_brokers

_TICK_SECONDS = 2
_BROKERS_SECONDS = 30

logger = logging.getLogger(__name__)


class BrokerProbe:
    def __init__(self, log: Log, observer: Observer, clock: Clock) -> None:
        self._log = log
        self._observer = observer
        self._brokers_timer = Timer(clock, _BROKERS_SECONDS)
        self._unreachable: set[Cause] = set()
        self._empty_topic: str | None = None

    def created(self, topic: str) -> None:
        """The input topic that the user named did not exist."""
        self._empty_topic = topic
        self.look()

    def run(self, stop: threading.Event) -> None:
        """For a thread of its own, as any look may wait for the network."""
        while not stop.wait(_TICK_SECONDS):
            self.look()

    def look(self) -> None:
        self._observer([*self._brokers(), *self._input_topic()])

    def _brokers(self) -> Iterator[Notice | CauseGone]:
        if not isinstance(self._log, KafkaLog) or not self._brokers_timer.is_due():
            return
        self._brokers_timer.restart()
        try:
            faults = unreachable_brokers(self._log.settings)
        except GraphtideError as error:  # the stages report an outage
            logger.debug("%s", error)
            return
        notices = [
            Notice(Cause("broker_unreachable", subject=address), _sentence(f"Kafka's {fault}"))
            for address, fault in faults.items()
        ]
        before, self._unreachable = self._unreachable, {notice.cause for notice in notices}
        yield from map(CauseGone, before - self._unreachable)
        yield from notices

    def _input_topic(self) -> Iterator[Notice | CauseGone]:
        if not (topic := self._empty_topic):
            return
        cause = Cause("topic_created", subject=topic)
        try:
            has_records = any(self._log.ends(topic).values())
        except GraphtideError as error:
            logger.debug("%s", error)
            has_records = False
        if has_records:
            self._empty_topic = None
            yield CauseGone(cause)
        else:
            yield Notice(
                cause,
                f"The topic {topic} that kafka.input_topic names did not exist. It was created, "
                "and holds no record. Check its name and kafka.bootstrap_servers.",
            )


def _sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."
