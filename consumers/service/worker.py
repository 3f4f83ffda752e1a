"""One process of the service: both stages, and what the HTTP server may ask of them."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.ingest.stage import IngestStage
from graphtide.consumers.service.journal_writer import JournalWriter
from graphtide.consumers.service.notices.board import NoticeBoard
from graphtide.consumers.service.notices.lookout import Lookout
from graphtide.consumers.service.ownership import NotOwnerError, Owners, advertised_url
from graphtide.consumers.service.runner import AFTER_A_HASTY_STOP, Runner, Stage
from graphtide.consumers.service.settings_watch import SettingsWatch
from graphtide.consumers.service.standing_aside import StandingAside
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.tracker.stage import TrackerStage
from graphtide.consumers.service.transactions.blockage import BlockageWatch
from graphtide.consumers.settings.sections import Settings
from graphtide.consumers.tracking.events import Event, Observer
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.models.compiling import compile_kernels
from graphtide.stream import journal
from graphtide.stream.log import Log
from graphtide.stream.log.background import Background, on_a_thread
from graphtide.stream.settings.base import SECOND

_SHUTDOWN_SECONDS = 25  # within the 30 that Kubernetes allows by default
# A commit is many handovers between threads, and each waits this long if a stage is busy.
_SWITCH_SECONDS = 0.001
# Of `commit_every`. At ingest's own pace, a tracker that once fell a turn behind would stay there.
_PACES = {IngestStage.name: 1, TrackerStage.name: 0.25}

logger = logging.getLogger(__name__)


class Worker:
    """Making one creates the topics and journals the settings, or raises GraphtideError."""

    def __init__(
        self,
        settings: Settings,
        log: Log,
        observer: Observer,
        clock: Clock = time.time,
        allow_loss: bool = False,
    ) -> None:
        self._settings = settings
        self._log = log
        self._observer = observer
        self._clock = clock
        self._url = advertised_url(settings.http)
        self._notices = NoticeBoard(settings, observer, clock)
        self.lookout = Lookout(log, self._observe, clock)
        self.lookout.look()  # a broker out of reach may be why the next line fails
        self._setup = prepare(log, settings, self.lookout.created, allow_loss=allow_loss)
        self._settings_watch = SettingsWatch(log, self._setup)
        timeout = settings.worker.session_timeout / SECOND
        self._blockages = BlockageWatch(log, self._observe, clock, timeout)
        self._standing_aside = StandingAside(log, clock)
        self._owners = Owners(log, self._url)
        self._journal = JournalWriter(log, self._setup)
        self._tracker_stage: TrackerStage | None = None
        self._runners: list[Runner] = []
        self._stopping = threading.Event()

    def run(self, stop: threading.Event) -> None:
        """Blocks until `stop` is set, or raises what a stage could not get past.

        It waits for as long as Kafka is away, and returns within half a minute of `stop` even then.
        """
        threading.Thread(
            target=self._settings_watch.run,
            args=(self._stopping,),
            name="graphtide-settings",
            daemon=True,
        ).start()
        prepared = compile_kernels(stop)  # before joining a group, whose partitions would wait
        if stop.is_set():
            self._stopping.set()
            self._journal.close()
            return
        if prepared.compiled or prepared.uncached:
            logger.info("Finished compiling")
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.freeze()  # or each full collection would stop both stages to search the libraries
        stopping = self._stopping
        commit_every = self._settings.worker.commit_every / SECOND
        runners = [Runner(s, stopping, commit_every * _PACES[s.name]) for s in self.open_stages()]
        for runner in runners:
            runner.start()
        self._runners = runners
        threading.Thread(
            target=self.lookout.run, args=(stopping,), name="graphtide-lookout", daemon=True
        ).start()
        threading.Thread(
            target=self._blockages.run,
            args=(stopping, lambda: any(runner.problem for runner in runners)),
            name="graphtide-blockages",
            daemon=True,
        ).start()
        threading.Thread(
            target=self._standing_aside.run,
            args=(stopping, lambda: {r.stage: time.monotonic() - r.problem_at for r in runners}),
            name="graphtide-standing-aside",
            daemon=True,
        ).start()
        try:
            while all(runner.is_alive() for runner in runners) and not stop.wait(0.1):
                pass
        finally:
            logger.info("Stopping, which may take up to %d s", _SHUTDOWN_SECONDS)
            stopping.set()
            deadline = time.monotonic() + _SHUTDOWN_SECONDS
            for runner in runners:
                runner.join(max(deadline - time.monotonic(), 0))
                if runner.is_alive():
                    logger.warning(
                        "%s is cut off, since it is still busy or waiting for Kafka. %s",
                        runner.stage.name,
                        AFTER_A_HASTY_STOP,
                    )
            self._journal.close()
        for runner in runners:
            if runner.failure:
                raise runner.failure

    def open_stages(self, background: Background = on_a_thread) -> list[Stage]:
        """Joins the groups. For `run`, or for a caller that steps and closes the stages itself."""
        shared = self._log, self._settings, self._setup, self._observe, self._clock
        stages: list[Stage] = []
        with ExitStack() as on_failure:
            if self._settings.worker.stages != "tracker":
                stages.append(on_failure.enter_context(closing(IngestStage(*shared))))
            if self._settings.worker.stages != "ingest":
                self._tracker_stage = TrackerStage(*shared, self._url, background)
                stages.append(self._tracker_stage)
            on_failure.pop_all()
        return stages

    def unhealthy(self) -> str | None:
        for runner in self._runners:
            busy = time.monotonic() - runner.stepped_at
            if runner.failure:
                return f"{runner.stage.name} has stopped: {runner.failure}"
            if runner.is_alive() and busy > self._settings.worker.stall_after / SECOND:
                return f"{runner.stage.name} has been stuck for {busy:.0f} s"
        return None

    def unready(self) -> str | None:
        if causes := list(self._blockages.blocked.values()):
            return "\n".join(causes)
        if reason := self._standing_aside.reason:
            return reason
        for runner in self._runners:
            if not runner.is_alive():
                return f"{runner.stage.name} has stopped"
            if reason := runner.problem or runner.stage.unready():
                return reason
        if self._stopping.is_set():
            return "the worker is stopping"
        return None if self._runners else "the worker is starting"

    @property
    def group_id(self) -> str:
        return self._setup.journal_id

    @property
    def partitions(self) -> int:
        return self._setup.journal_partitions

    def trackers(self) -> dict[int, Tracker]:
        return self._tracker_stage.trackers() if self._tracker_stage else {}

    def peers(self) -> dict[int, str]:
        return self._owners.others()

    def tracker_of(self, graph: str) -> Tracker:
        partition = journal.partition_of(graph, self.partitions)
        if self._tracker_stage and (tracker := self._tracker_stage.tracker(partition)):
            return tracker
        raise NotOwnerError(graph, self.peers().get(partition))

    def append(self, graph: str, change: journal.Change) -> None:
        self._journal.append(graph, change)

    def _observe(self, events: Sequence[Event]) -> None:
        for observer in (self._observer, self._notices.observe):
            try:
                observer(events)
            except Exception:  # metrics, pages and notices must never stop the stream
                logger.exception("An observer has failed")
