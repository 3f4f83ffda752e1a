"""A stage that cannot commit, for whatever reason, leaves its partitions to workers that can.

Its group would never expel it, since membership is kept in the background, and its unread input
would hold every graph's steps open. So each stage declares its fitness, and the group moves
partitions only from a stuck member to an able one. Where all fail, as in an outage, nothing moves.
"""

import logging
import math

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.transactions.hanging import written_topics
from graphtide.stream.log import Fitness, Log, Member, Topics

_STUCK_SECONDS = 20  # of failures; by default, Kafka replaces a dead broker after 9 s
_RECOVERED_SECONDS = 5  # without one; a stage may fail only at every other step
# A stage is able again after this long without a failure, doubled each time that it has been stuck.
# It may have been stuck on a partition, and would then be so again as soon as it has that back.
_FIRST_BACKOFF_SECONDS = 15
_LONGEST_BACKOFF_SECONDS = 600
_PROBE_SECONDS = 1

logger = logging.getLogger(__name__)


class StandingAside:
    """Of one stage, whose thread reports each step. Another looks, since a step may block."""

    def __init__(
        self, stage: str, member: Member, log: Log, clock: Clock, with_scores: bool = False
    ) -> None:
        self.reason: str | None = None  # while the stage stands aside
        self._stage = stage
        self._member = member
        self._log = log
        self._clock = clock
        self._with_scores = with_scores
        self._problem = ""
        self._failing_since = math.inf
        self._failed_at = -math.inf
        self._calm = math.inf  # from the last failure to the start of the last step that worked
        self._has_just_failed = False
        self._is_stuck = False
        self._times_stuck = 0
        self._probed_at = -math.inf

    def failed(self, started: float, problem: str) -> None:
        if self._calm >= _RECOVERED_SECONDS:  # a long step may have worked until just now
            self._failing_since = max(started, self._clock() - _STUCK_SECONDS + _RECOVERED_SECONDS)
        if self._calm >= 2 * _LONGEST_BACKOFF_SECONDS:
            self._times_stuck = 0
        self._problem, self._failed_at, self._calm = problem, self._clock(), 0
        self._has_just_failed = True

    def worked(self, started: float) -> None:
        self._calm = started - self._failed_at
        self._has_just_failed = False

    def probe(self) -> None:
        """With no partitions a stage asks little of Kafka, so this asks every leader."""
        if self.reason and self._clock() >= self._probed_at + _PROBE_SECONDS:
            topics = Topics(self._log.settings)
            for topic in (topics.edges, *written_topics(topics, self._with_scores)):
                self._log.ends(topic)
            self._probed_at = self._clock()

    def look(self, *, is_blocked: bool = False) -> None:
        """`is_blocked` says that a transaction hangs, behind which any worker would wait."""
        fitness = self._fitness(is_blocked)
        self._member.declare(fitness)
        was_aside, lease = bool(self.reason), self._member.lease()
        if fitness is Fitness.STUCK and (not lease.partitions if lease else was_aside):
            self.reason = f"{self._stage} leaves its work to the others: {self._problem}"
            if not was_aside:
                logger.warning("%s", self.reason)
        elif was_aside:
            self.reason = None
            logger.warning("%s joins in again", self._stage)

    def _fitness(self, is_blocked: bool) -> Fitness:
        calm, is_overdue = self._calm, self._clock() >= self._failing_since + _STUCK_SECONDS
        doubled = _FIRST_BACKOFF_SECONDS << max(self._times_stuck - 1, 0)
        backoff = min(doubled, _LONGEST_BACKOFF_SECONDS)
        if self._is_stuck:
            self._is_stuck = calm < (backoff if self.reason else _RECOVERED_SECONDS)
        elif self._has_just_failed and is_overdue and not is_blocked:
            self._is_stuck = True
            self._times_stuck += 1
        if self._is_stuck:
            return Fitness.STUCK
        return Fitness.ABLE if calm >= backoff else Fitness.DOUBTFUL
