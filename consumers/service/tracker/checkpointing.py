"""When and how a tracker's state is saved, and what may then be deleted."""

import logging
from collections.abc import Mapping
from weakref import WeakKeyDictionary

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.publisher import Publisher
from graphtide.consumers.tracking.events import Checkpointed, Observer
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import dump
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics

_HEARTBEATS_WORTH_SAVING = 1_000  # only so that the journal can be trimmed
_WORK_PER_SAVE = 10

logger = logging.getLogger(__name__)


class Checkpointer:
    def __init__(
        self, log: Log, publisher: Publisher, observer: Observer, clock: Clock, every: float
    ) -> None:
        self._log = log
        self._topics = Topics(log.settings)
        self._publisher = publisher
        self._observer = observer
        self._clock = clock
        self._every = every
        self._timers: WeakKeyDictionary[TrackedPartition, Timer] = WeakKeyDictionary()

    def save_one_if_due(self, partitions: Mapping[int, TrackedPartition]) -> None:
        """They take turns, or where rounds are long the first would be due every time."""
        due = [number for number, partition in partitions.items() if self._is_due(partition)]
        due.sort(key=lambda number: -self._timer(partitions[number]).elapsed())
        saved = next((number for number in due if partitions[number].is_between_entries), None)
        # Stopping at a boundary cuts a round short, so only the next in turn does that.
        waiting = next((number for number in due if number != saved), None)
        for number, partition in partitions.items():
            partition.wants_boundary = number == waiting and not partition.is_between_entries
        if saved is not None:
            self._save(saved, partitions[saved])
            # Waits for Kafka do not count, or one outage would put off the next for long.
            spent = sum(each.dump_seconds for each in partitions.values())
            timer = self._timer(partitions[saved])
            timer.seconds = max(self._every, _WORK_PER_SAVE * spent)
            timer.restart()

    def save_all(self, partitions: Mapping[int, TrackedPartition]) -> None:
        for number, partition in partitions.items():
            if partition.has_unsaved_work and partition.is_between_entries:
                self._save(number, partition)

    def _is_due(self, partition: TrackedPartition) -> bool:
        has_many_heartbeats = partition.unsaved_entries >= _HEARTBEATS_WORTH_SAVING
        is_time = self._timer(partition).is_due()
        return is_time and (partition.has_unsaved_work or has_many_heartbeats)

    def _timer(self, partition: TrackedPartition) -> Timer:
        if partition not in self._timers:
            timer = self._timers[partition] = Timer(self._clock, self._every)
            # Time spent replaying counts, or a worker that keeps dying young would never save.
            timer.seconds -= min(partition.replay_seconds, self._every)
            timer.restart()
        return self._timers[partition]

    def _save(self, number: int, partition: TrackedPartition) -> None:
        started = self._clock()
        try:
            with partition.tracker.lock:
                saved = dump(partition.tracker.state())
        except Exception:  # the journal is kept meanwhile, so nothing is lost
            logger.exception("Could not take a checkpoint of journal partition %d", number)
            return
        partition.dump_seconds = self._clock() - started
        # 1. Write the chunks. Until step 2 nothing refers to them.
        before = partition.checkpoint
        checkpoint = store.write(self._log, number, partition.place.offset, saved)
        # 2. Commit a reference to it, and to the one before, with the journal's offset.
        kept = (before, checkpoint) if before else (checkpoint,)
        self._publisher.publish_checkpoints(number, partition, kept)
        # 3. Delete what even the one before does not need.
        try:
            if before:
                self._log.trim(self._topics.journal, number, before.offset)
                self._log.trim(self._topics.checkpoints, number, before.start)
        except GraphtideError as error:
            logger.warning("Old state stays until the next checkpoint: %s", error)
        self._observer([Checkpointed(number, len(saved), self._clock() - started)])
