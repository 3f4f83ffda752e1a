"""A worker that is cut off from one broker leaves its partitions to the others.

Its groups would not expel it, since it still reaches their coordinator. It could commit nothing
that touches the broker, and its unread input would hold every graph's steps open.
"""

import logging
import threading
from collections.abc import Callable, Mapping

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.runner import Stage
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Log, Topics, UnavailableError
from graphtide.stream.log.kafka.connection import unreachable_brokers
from graphtide.stream.settings.base import SECOND

_LOOK_SECONDS = 1
_TROUBLE_SECONDS = 20  # a stage may fail only at every other step, and take long over each
_DEAD_BROKER_SECONDS = 10  # by default, Kafka stops advertising one after 9 s
_KNOCK = 3 * SECOND

logger = logging.getLogger(__name__)


class StandingAside:
    """One thread looks, and any reads `reason`."""

    def __init__(self, log: Log, clock: Clock) -> None:
        topics = Topics(log.settings)
        self.reason: str | None = None  # while a stage stands aside
        self._log = log
        self._clock = clock
        self._groups = {"ingest": topics.ingest_group, "tracker": topics.tracker_group}
        self._aside: set[str] = set()
        self._unreachable_since: dict[str, float] = {}

    def run(self, stop: threading.Event, failures: Callable[[], Mapping[Stage, float]]) -> None:
        """For a thread of its own, as the stages may be waiting for that very broker."""
        while not stop.wait(_LOOK_SECONDS):
            try:
                self.look(failures())
            except GraphtideError as error:  # if it reaches no broker, its groups expel it
                logger.debug("%s", error)
            except Exception:
                if not stop.is_set():  # or else the log was closed under it
                    logger.exception("Could not look for unreachable brokers")

    def look(self, failures: Mapping[Stage, float]) -> None:
        """`failures` has every stage, with the seconds since Kafka last failed it."""
        troubled = {stage.name for stage, ago in failures.items() if ago < _TROUBLE_SECONDS}
        if not troubled and not self._aside:
            self._unreachable_since = {}
            return
        fault = self._lasting_fault()
        for stage in failures:
            was_aside = stage.name in self._aside
            is_aside = bool(fault and (troubled or was_aside) and self._has_others(stage))
            if is_aside and not was_aside:
                self._aside.add(stage.name)
                logger.warning("%s leaves its work to the others: Kafka's %s", stage.name, fault)
            elif was_aside and not is_aside:
                self._aside.remove(stage.name)
                logger.warning("%s joins in again", stage.name)
            stage.stand_aside(is_aside)
        self.reason = f"this worker stands aside: Kafka's {fault}" if self._aside else None

    def _lasting_fault(self) -> str | None:
        now, faults = self._clock(), _unreachable(self._log)
        since = self._unreachable_since = {
            at: self._unreachable_since.get(at, now) for at in faults
        }
        return next((faults[at] for at in faults if now - since[at] >= _DEAD_BROKER_SECONDS), None)

    def _has_others(self, stage: Stage) -> bool:
        """The last worker stays: the broker may cease to lead anything that it needs."""
        try:
            members = self._log.group_size(self._groups[stage.name])
        except UnavailableError:  # without the coordinator it cannot be a member anyway
            return True
        return members > (0 if stage.name in self._aside else 1)


def _unreachable(log: Log) -> dict[str, str]:
    if not isinstance(log, KafkaLog):
        return {}
    return unreachable_brokers(log.settings.model_copy(update={"connect_timeout": _KNOCK}))
