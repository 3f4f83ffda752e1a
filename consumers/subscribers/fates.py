"""What a subscriber did with each open incident of one partition, small enough to commit."""

import base64
import hashlib
import json
from enum import IntEnum

from graphtide.consumers.subscribers.noted_subscription import NOTE_LENGTH
from graphtide.stream.records import Alert

EMPTY_NOTE = "fates1:"

_KEY_LENGTH = 7  # and then one digit for the fate
_MOST_NOTED = (NOTE_LENGTH - len(EMPTY_NOTE)) // (_KEY_LENGTH + 1)


class Fate(IntEnum):
    PASSED_OVER = 0
    TRIED = 1  # it may or may not have arrived
    WARNING = 2  # delivered with this severity
    CRITICAL = 3


class Fates:
    def __init__(self, note: str = EMPTY_NOTE) -> None:
        entries = note.removeprefix(EMPTY_NOTE)
        self._fates = {
            entries[at : at + _KEY_LENGTH]: Fate(int(entries[at + _KEY_LENGTH]))
            for at in range(0, len(entries), _KEY_LENGTH + 1)
        }

    def of(self, alert: Alert) -> Fate | None:
        return self._fates.get(_key(alert))

    def record(self, alert: Alert, fate: Fate) -> None:
        """A resolved incident is forgotten."""
        if alert.status == "resolved":
            self._fates.pop(_key(alert), None)
        else:
            self._fates[_key(alert)] = fate

    def note(self) -> str:
        """Empty if the delivered ones do not fit. Those passed over give way first."""
        entries = sorted(self._fates.items(), key=lambda entry: entry[1] is Fate.PASSED_OVER)
        if len(entries) > _MOST_NOTED and entries[_MOST_NOTED][1] is not Fate.PASSED_OVER:
            return ""
        return EMPTY_NOTE + "".join(f"{key}{fate:d}" for key, fate in entries[:_MOST_NOTED])


def delivered(alert: Alert) -> Fate:
    return Fate[alert.severity.upper()]


def _key(alert: Alert) -> str:
    digest = hashlib.sha256(json.dumps([alert.graph, alert.id]).encode()).digest()
    return base64.b64encode(digest).decode()[:_KEY_LENGTH]
