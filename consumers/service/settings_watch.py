"""Tells a running worker's log when another worker has changed the settings."""

import logging
import threading

from graphtide.consumers.service.transactions.state_topic import Setup, setups_from
from graphtide.consumers.settings.changes import difference, mapping_difference
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log

_LOOK_SECONDS = 2

logger = logging.getLogger(__name__)


class SettingsWatch:
    """It reads the state topic, since a worker that tracks no graph never reads the journal."""

    def __init__(self, log: Log, setup: Setup) -> None:
        self._log = log
        self._setup = setup
        self._position = 0

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self.look()
            except GraphtideError as error:  # the stages report an outage
                logger.debug("%s", error)
            stop.wait(_LOOK_SECONDS)

    def look(self) -> None:
        is_first = not self._position  # then all but the last are from before this worker
        setups, self._position = setups_from(self._log, self._position)
        for setup in setups[-1:] if is_first else setups:
            try:
                changes = changes_between(self._setup, setup)
            except ValueError:
                logger.warning("Another worker has set settings that need a newer graphtide")
                continue
            if changes:
                logger.warning("Another worker has changed the settings: %s", changes)
            self._setup = setup


def changes_between(before: Setup, after: Setup) -> str:
    """In words; empty if there are none."""
    tracking = (TrackingSettings.model_validate(each.settings) for each in (before, after))
    parts = difference(*tracking), mapping_difference(before.mapping, after.mapping)
    return "; ".join(filter(None, parts))
