"""One process of the service: both stages, and what the HTTP server may ask of them."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.ingest.stage import IngestStage
from graphtide.consumers.service.journal_writer import JournalWriter
from graphtide.consumers.service.notices.board import NoticeBoard
from graphtide.consumers.service.notices.broker_probe import BrokerProbe
from graphtide.consumers.service.ownership import NotOwnerError, Owners, advertised_url
from graphtide.consumers.service.releases import OtherReleaseError, refuse_beside_other_release
from graphtide.consumers.service.runner import AFTER_A_HASTY_STOP, Runner, Stage
from graphtide.consumers.service.settings_watch import SettingsWatch
from graphtide.consumers.service.standing_aside import StandingAside
from graphtide.consumers.service.startup import prepare, publishes_scores
from graphtide.consumers.service.tracker.stage import TrackerStage
from graphtide.consumers.service.transactions.blockage import BlockageWatch
from graphtide.consumers.service.transactions.commit_policy import PACES
from graphtide.consumers.settings.sections import Settings
from graphtide.consumers.tracking.events import Event, Observer
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.models.compiling import compile_kernels
from graphtide.stream import journal
from graphtide.stream.log import Log, UnavailableError
from graphtide.stream.log.background import Background, on_a_thread
from graphtide.stream.settings.base import SECOND

_SHUTDOWN_SECONDS = 25  # within the 30 that Kubernetes allows by default
# A commit is many handovers between threads, and each waits this long if a stage is busy.
_SWITCH_SECONDS = 0.001
_TURN_SECONDS = 0.5

logger = logging.getLogger(__name__)


class Worker:
    """Making one creates the topics and journals the settings, or raises GraphtideError.

    Beside workers of another release it only checks the settings, and `run` does the rest.
    """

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
        self._has_scores = publishes_scores(settings)
        self._url = advertised_url(settings.http)
        self._notices = NoticeBoard(observer, clock)
        self.broker_probe = BrokerProbe(log, self._observe, clock)
        self.broker_probe.look()  # a broker out of reach may be why the next line fails
        self._prepare = partial(
            prepare, log, settings, self.broker_probe.created, allow_loss=allow_loss
        )
        try:
            self._setup, self._is_prepared = self._prepare(), True
        except OtherReleaseError as error:
            self._setup, self._is_prepared = error.setup, False
        self._awaited: Exception | None = None  # what keeps it from joining its groups
        timeout = settings.worker.session_timeout / SECOND
        self._blockages = BlockageWatch(log, self._observe, clock, timeout, self._has_scores)
        self._owners = Owners(log, self._url)
        self._journal = JournalWriter(log, self._setup)
        self._tracker_stage: TrackerStage | None = None
        self._runners: list[Runner] = []
        self._stopping = threading.Event()

    def run(self, stop: threading.Event) -> None:
        """Blocks until `stop` is set, or raises what a stage could not get past.

        It waits for as long as Kafka is away, and returns within half a minute of `stop` even then.
        """
        prepared = compile_kernels(stop)  # before joining a group, whose partitions would wait
        if (prepared.compiled or prepared.uncached) and not stop.is_set():
            logger.info("Finished compiling")
        if not self._await_turn(stop):
            self._journal.close()
            return
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.freeze()  # or each full collection would stop both stages to search the libraries
        stopping = self._stopping
        runners = list(map(self._runner, self.open_stages()))
        for runner in runners:
            runner.start()
        self._runners = runners
        threading.Thread(
            target=SettingsWatch(self._log, self._setup).run,
            args=(stopping,),
            name="graphtide-settings",
            daemon=True,
        ).start()
        threading.Thread(
            target=self.broker_probe.run, args=(stopping,), name="graphtide-probe", daemon=True
        ).start()
        threading.Thread(
            target=self._blockages.run,
            args=(stopping, lambda: any(runner.problem for runner in runners)),
            name="graphtide-blockages",
            daemon=True,
        ).start()
        try:
            while all(runner.is_alive() for runner in runners) and not stop.wait(0.1):
                self._look_at_stages()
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
                stages.append(on_failure.enter_context(closing(IngestStage(*shared, background))))
            if self._settings.worker.stages != "ingest":
                self._tracker_stage = TrackerStage(*shared, self._url, background)
                stages.append(self._tracker_stage)
            on_failure.pop_all()
        return stages

    def unhealthy(self) -> str | None:
        for runner in self._runners:
            if runner.failure:
                return f"{runner.stage.name} has stopped: {runner.failure}"
            if stall := self._stall(runner):
                return stall
        return None

    def unready(self, for_rollout: bool = False) -> str | None:
        if causes := list(self._blockages.blocked.values()):
            return "\n".join(causes)
        for runner in self._runners:
            if not runner.is_alive():
                return f"{runner.stage.name} has stopped"
            if reason := runner.standing_aside.reason or runner.problem or runner.stage.unready():
                return reason
        if self._stopping.is_set():
            return "the worker is stopping"
        if awaited := self._awaited:
            return None if for_rollout and isinstance(awaited, OtherReleaseError) else str(awaited)
        return None if self._runners else "the worker is starting"

    @property
    def group_id(self) -> str:
        return self._setup.journal_id

    @property
    def partitions(self) -> int:
        return self._setup.journal_partitions

    def trackers(self) -> dict[int, Tracker]:
        stage = self._answering_stage()
        return stage.trackers() if stage else {}

    def peers(self) -> dict[int, str]:
        return self._owners.others()

    def tracker_of(self, graph: str) -> Tracker:
        partition = journal.partition_of(graph, self.partitions)
        if (stage := self._answering_stage()) and (tracker := stage.tracker(partition)):
            return tracker
        raise NotOwnerError(graph, self.peers().get(partition))

    def append(self, graph: str, change: journal.Change) -> None:
        self._journal.append(graph, change)

    def _await_turn(self, stop: threading.Event) -> bool:
        """Until no worker of another release is left. False if it is stopped first."""
        while not stop.is_set():
            try:
                refuse_beside_other_release(self._log, self._setup)
                if not self._is_prepared:
                    self._setup = self._prepare()
            except (OtherReleaseError, UnavailableError) as error:
                if str(error) != str(self._awaited):
                    logger.warning("This worker waits: %s", error)
                self._awaited = error
                stop.wait(_TURN_SECONDS)
            else:
                self._awaited = None
                return True
        return False

    def _runner(self, stage: Stage) -> Runner:
        pace = self._settings.worker.commit_every / SECOND * PACES[stage.name]
        standing_aside = StandingAside(
            stage.name, stage.member, self._log, time.monotonic, self._has_scores
        )
        return Runner(stage, self._stopping, pace, standing_aside)

    def _look_at_stages(self) -> None:
        for runner in self._runners:
            if stall := self._stall(runner):
                runner.standing_aside.failed(runner.stepped_at, stall)
            runner.standing_aside.look(is_blocked=bool(self._blockages.blocked))

    def _stall(self, runner: Runner) -> str | None:
        busy = time.monotonic() - runner.stepped_at
        if runner.is_alive() and busy > self._settings.worker.stall_after / SECOND:
            return f"{runner.stage.name} has been stuck for {busy:.0f} s"
        return None

    def _answering_stage(self) -> TrackerStage | None:
        """One that stands aside may still hold graphs, which others have since carried on."""
        aside = [runner.stage for runner in self._runners if runner.standing_aside.reason]
        return None if self._tracker_stage in aside else self._tracker_stage

    def _observe(self, events: Sequence[Event]) -> None:
        for observer in (self._observer, self._notices.observe):
            try:
                observer(events)
            except Exception:  # metrics, pages and notices must never stop the stream
                logger.exception("An observer has failed")
