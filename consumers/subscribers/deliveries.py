"""What a subscriber did with each open incident of one partition, small enough to commit."""

import base64
import hashlib
import json
from enum import IntEnum

from graphtide.consumers.subscribers.noted_subscription import NOTE_LENGTH
from graphtide.stream.records import Alert

EMPTY_NOTE = "fates1:"

_KEY_LENGTH = 7  # and then one digit for the state
_MOST_NOTED = (NOTE_LENGTH - len(EMPTY_NOTE)) // (_KEY_LENGTH + 1)


class DeliveryState(IntEnum):
    PASSED_OVER = 0
    TRIED = 1  # it may or may not have arrived
    WARNING = 2  # delivered with this severity
    CRITICAL = 3


class Deliveries:
    def __init__(self, note: str = EMPTY_NOTE) -> None:
        entries = note.removeprefix(EMPTY_NOTE)
        self._deliveries = {
            entries[at : at + _KEY_LENGTH]: DeliveryState(int(entries[at + _KEY_LENGTH]))
            for at in range(0, len(entries), _KEY_LENGTH + 1)
        }

    def of(self, alert: Alert) -> DeliveryState | None:
        return self._deliveries.get(_key(alert))

    def record(self, alert: Alert, state: DeliveryState) -> None:
        """A resolved incident is forgotten."""
        if alert.status == "resolved":
            self._deliveries.pop(_key(alert), None)
        else:
            self._deliveries[_key(alert)] = state

    def note(self) -> str:
        """Empty if the delivered ones do not fit. Those passed over give way first."""
        entries = sorted(
            self._deliveries.items(), key=lambda entry: entry[1] is DeliveryState.PASSED_OVER
        )
        if len(entries) > _MOST_NOTED and entries[_MOST_NOTED][1] is not DeliveryState.PASSED_OVER:
            return ""
        return EMPTY_NOTE + "".join(f"{key}{state:d}" for key, state in entries[:_MOST_NOTED])


def delivered(alert: Alert) -> DeliveryState:
    return DeliveryState[alert.severity.upper()]


def _key(alert: Alert) -> str:
    digest = hashlib.sha256(json.dumps([alert.graph, alert.id]).encode()).digest()
    return base64.b64encode(digest).decode()[:_KEY_LENGTH]
