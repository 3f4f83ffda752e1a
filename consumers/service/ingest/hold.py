"""Input waits while the schema registry cannot say what it holds."""

import logging

from graphtide.consumers.service.clock import Clock, Timer
from graphtide.consumers.tracking.events import Cause, CauseGone, Notice, Observer
from graphtide.stream.registry import RegistryUnavailableError

_RETRY_SECONDS = 1
_CAUSE = Cause("registry_unavailable", subject="registry.url")

logger = logging.getLogger(__name__)


class RegistryHold:
    def __init__(self, observer: Observer, clock: Clock) -> None:
        self.reason: str | None = None  # while input is held back
        self._observer = observer
        self._retry = Timer(clock, _RETRY_SECONDS)

    def may_try(self) -> bool:
        return not self.reason or self._retry.is_due()

    def begin(self, error: RegistryUnavailableError) -> None:
        """Also after each try that fails, which keeps the notice standing."""
        self.reason = f"Input is held back, and none is lost: {error}"
        self._retry.restart()
        self._observer([Notice(_CAUSE, self.reason)])

    def end(self) -> None:
        if self.reason:
            self.reason = None
            logger.warning("Input is no longer held back for the schema registry")
            self._observer([CauseGone(_CAUSE)])
