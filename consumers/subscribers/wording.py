"""What every message about an alert says in the same way."""

from graphtide.stream.records import Alert


def alert_state(alert: Alert) -> str:
    """The severity of a firing alert, or else "resolved"."""
    return alert.severity if alert.status == "firing" else alert.status
