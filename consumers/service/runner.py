"""The loop around a stage, on a thread of its own."""

import logging
import math
import threading
import time
from typing import Protocol

from graphtide.consumers.service.standing_aside import StandingAside
from graphtide.consumers.service.transactions.commit_policy import rest
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import FencedError, Lease, Member, UnavailableError

_WAIT_SECONDS = 0.1
_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 4  # each try may take a new transactional id, which Kafka keeps for a week
_REMIND_SECONDS = 60

AFTER_A_HASTY_STOP = "Nothing is lost, but the next start may repeat some of its work."

logger = logging.getLogger(__name__)


class Stage(Protocol):
    name: str

    @property
    def member(self) -> Member: ...

    def step(self, wait: float) -> bool:
        """True if it should go on at once. After an UnavailableError, just step again."""

    def unready(self) -> str | None: ...

    def backoff(self) -> float:
        """The least seconds to rest before the next step, unless it should go on at once."""

    def finish(self) -> None:
        """What is worth doing before a planned stop. Nothing is lost without it."""

    def close(self) -> None: ...


class Runner(threading.Thread):
    def __init__(
        self, stage: Stage, stop: threading.Event, pace: float, standing_aside: StandingAside
    ) -> None:
        """`pace` is the least seconds from one step's start to the next, but for a backlog."""
        # A daemon, since a call to a broker that is down must not keep the process from ending.
        super().__init__(name=f"graphtide-{stage.name}", daemon=True)
        self.stage = stage
        self.standing_aside = standing_aside
        self.problem: str | None = None  # while Kafka is unavailable
        self.failure: BaseException | None = None  # what ended it
        self.stepped_at = time.monotonic()
        self._stopping = stop
        self._pace = pace
        self._reminded_at = 0.0
        self._failed_at = -math.inf
        self._retry_after = _RETRY_SECONDS
        self._fenced_under: Lease | None = None

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                self.stepped_at = time.monotonic()
                self._stopping.wait(self._step())
            if self.problem:
                raise UnavailableError(self.problem)
            self.stage.finish()
        except UnavailableError as error:
            name = self.stage.name
            logger.warning("%s stops without Kafka (%s). %s", name, error, AFTER_A_HASTY_STOP)
        except BaseException as error:
            self.failure = error
        finally:
            try:
                self.stage.close()
            except GraphtideError as error:
                logger.debug("%s", error)

    def _step(self) -> float:
        """How long to rest afterwards."""
        try:
            is_busy = self.stage.step(_WAIT_SECONDS)
            self.standing_aside.probe()
        except UnavailableError as error:
            if self._is_a_rebalance(error):
                message = "%s tries again, as is usual when workers come or go (%s)"
                logger.info(message, self.stage.name, error)
                return _RETRY_SECONDS
            self._note(str(error))
            return self._until_retry()
        self.standing_aside.worked(self.stepped_at)
        if self.problem:
            logger.warning("%s is running again", self.stage.name)
            self.problem = None
        spent = time.monotonic() - self.stepped_at
        return 0 if is_busy else rest(self._pace, spent, self.stage.backoff())

    def _is_a_rebalance(self, error: UnavailableError) -> bool:
        """Not if the stage is fenced twice under one lease, as when its transactions time out."""
        if not isinstance(error, FencedError):
            return False
        before, self._fenced_under = self._fenced_under, self.stage.member.lease()
        return not before or before != self._fenced_under

    def _until_retry(self) -> float:
        """Longer with each failure that soon follows another. The step's own time counts."""
        is_repeated = self.stepped_at - self._failed_at < 2 * _LONGEST_RETRY_SECONDS
        doubled = min(2 * self._retry_after, _LONGEST_RETRY_SECONDS)
        self._retry_after = doubled if is_repeated else _RETRY_SECONDS
        self._failed_at = time.monotonic()
        return max(self._retry_after - (self._failed_at - self.stepped_at), _RETRY_SECONDS)

    def _note(self, problem: str) -> None:
        if not self.problem or self.stepped_at > self._reminded_at + _REMIND_SECONDS:
            logger.warning("%s is waiting for Kafka: %s", self.stage.name, problem)
            self._reminded_at = self.stepped_at
        self.problem = problem
        self.standing_aside.failed(self.stepped_at, problem)
