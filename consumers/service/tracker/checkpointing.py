"""When and how a tracker's state is saved, and what may then be deleted.

1. The part of the state that will change is dumped, between two entries.
2. The rest is dumped, and the chunks are written, in the background. Nothing refers to them yet.
3. The next commit carries a reference to it, and to the one before.
4. What even the one before does not need is deleted, in the background.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.tracking.events import Checkpointed, Observer
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import begin_dump
from graphtide.stream.checkpoints.store import Reference
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics, UnavailableError, Writer
from graphtide.stream.log.background import Background

_HEARTBEATS_WORTH_SAVING = 1_000  # only so that the journal can be trimmed
_WORK_PER_SAVE = 10

logger = logging.getLogger(__name__)


@dataclass
class _Save:
    number: int
    partition: TrackedPartition
    started: float
    written: Future[tuple[Reference, int]]  # and its size
    was_owed: bool


class Checkpointer:
    """One checkpoint is under way at a time."""

    def __init__(
        self, log: Log, background: Background, observer: Observer, clock: Clock, every: float
    ) -> None:
        self._log = log
        self._topics = Topics(log.settings)
        self._background = background
        self._observer = observer
        self._clock = clock
        self._every = every
        self._timers: WeakKeyDictionary[TrackedPartition, Timer] = WeakKeyDictionary()
        self._writer: Writer | None = None
        self._save: _Save | None = None
        self._task: Future[Any] | None = None  # the last thing done in the background

    def before_commit(self, partitions: Mapping[int, TrackedPartition]) -> None:
        save = self._save
        if not save or not save.written.done():
            return
        if partitions.get(save.number) is not save.partition:  # it has moved meanwhile
            self._save = None
            return
        try:
            save.partition.refer_to(save.written.result()[0])
        except UnavailableError as error:  # the journal is kept meanwhile, so nothing is lost
            logger.warning("Journal partition %d misses a checkpoint: %s", save.number, error)
            self._save, save.partition.has_unsaved_work = None, True
            save.partition.checkpoints_owed += save.was_owed

    def after_commit(self) -> None:
        save = self._save
        if not save or not save.written.done() or save.written.exception():
            return
        checkpoints = save.partition.published.checkpoints
        reference, size = save.written.result()
        if reference in checkpoints:
            self._save = None
            self._observer([Checkpointed(save.number, size, self._clock() - save.started)])
            if len(checkpoints) > 1:
                self._task = self._background(partial(self._trim, save.number, checkpoints[0]))

    def begin_one_if_due(self, partitions: Mapping[int, TrackedPartition]) -> None:
        """The one that has waited longest, or where slices are long the first would every time."""
        due = [number for number, partition in partitions.items() if self._is_due(partition)]
        if not due or self._save or (self._task and not self._task.done()):
            return
        number = max(due, key=lambda number: self._timer(partitions[number]).elapsed())
        partition = partitions[number]
        # Stopping at a boundary cuts a slice short, so only the next in turn does that.
        for each in partitions.values():
            each.wants_boundary = each is partition and not each.is_between_entries
        if partition.is_between_entries:
            self.begin(number, partition)
            spent = sum(each.dump_seconds for each in partitions.values())
            timer = self._timer(partition)
            timer.seconds = max(self._every, _WORK_PER_SAVE * spent)
            timer.restart()

    def begin(self, number: int, partition: TrackedPartition) -> None:
        started = self._clock()
        try:
            with partition.tracker.lock:
                finish = begin_dump(partition.tracker.state())
        except Exception:  # the journal is kept meanwhile, so nothing is lost
            logger.exception("Could not take a checkpoint of journal partition %d", number)
            return
        partition.dump_seconds = self._clock() - started
        partition.unsaved_entries, partition.has_unsaved_work = 0, False
        was_owed = partition.checkpoints_owed > 0
        partition.checkpoints_owed -= was_owed
        self._task = self._background(partial(self._write, number, partition.place.offset, finish))
        self._save = _Save(number, partition, started, self._task, was_owed)

    def wait(self) -> None:
        """For what is being done in the background."""
        if self._task:
            self._task.exception()

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()

    def _is_due(self, partition: TrackedPartition) -> bool:
        has_many_heartbeats = partition.unsaved_entries >= _HEARTBEATS_WORTH_SAVING
        is_wanted = partition.has_unsaved_work or partition.checkpoints_owed > 0
        return self._timer(partition).is_due() and (is_wanted or has_many_heartbeats)

    def _timer(self, partition: TrackedPartition) -> Timer:
        if partition not in self._timers:
            timer = self._timers[partition] = Timer(self._clock, self._every)
            # Time spent replaying counts, or a worker that keeps dying young would never save.
            timer.seconds -= min(partition.replay_seconds, self._every)
            timer.restart()
        return self._timers[partition]

    def _write(
        self, number: int, offset: int, finish: Callable[[], bytes]
    ) -> tuple[Reference, int]:
        try:
            saved = finish()
        except Exception as error:
            raise UnavailableError(f"it could not be dumped: {error!r}") from None
        self._writer = writer = self._writer or self._log.writer(compress=False)
        try:
            return store.write(self._log, writer, number, offset, saved), len(saved)
        except Exception:
            self.close()
            raise

    def _trim(self, number: int, before: Reference) -> None:
        try:
            self._log.trim(self._topics.journal, number, before.offset)
            self._log.trim(self._topics.checkpoints, number, before.start)
        except GraphtideError as error:
            logger.warning("Old state stays until the next checkpoint: %s", error)
