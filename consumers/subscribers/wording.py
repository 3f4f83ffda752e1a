"""What every message about an alert says in the same way."""

from contextlib import suppress
from datetime import datetime
from urllib.parse import quote, urlencode

from graphtide.stream.records import Alert
from graphtide.stream.wording import rough_duration

_OLD_SECONDS = 600  # a live alert waits for its step to close, and for edges that are logged late


def alert_state(alert: Alert) -> str:
    """The severity of a firing alert, or else "resolved"."""
    return alert.severity if alert.status == "firing" else alert.status


def listed_labels(alert: Alert) -> str:
    """With a blank before them, or empty."""
    listed = ", ".join(f"{name}={value}" for name, value in alert.labels.items())
    return listed and f" [{listed}]"


def link_to(alert: Alert, dashboard: str) -> str:
    """The names go in the fragment, which no server or proxy sees."""
    names = urlencode({"graph": alert.graph, "alert": alert.id}, quote_via=quote)
    return f"{dashboard.rstrip('/')}/#{names}"


def age_of(alert: Alert, now: float) -> float:
    """In seconds. A silence is dated from its start, but is news from when it was found."""
    if alert.kind == "silence" and alert.status == "firing":
        with suppress(KeyError, TypeError, ValueError):
            return now - datetime.fromisoformat(alert.evidence["detected_at"]).timestamp()
    return now - alert.time.timestamp()


def dated_summary(alert: Alert, now: float) -> str:
    """The summary, and how long ago that was if it is no longer news."""
    age = age_of(alert, now)
    return alert.summary if age < _OLD_SECONDS else f"{alert.summary} ({rough_duration(age)} ago)"


def without_details(alert: Alert) -> Alert:
    """Small enough to keep, and with all that the above need."""
    kept = {name: value for name, value in alert.evidence.items() if name == "detected_at"}
    return alert.model_copy(update={"evidence": kept})
