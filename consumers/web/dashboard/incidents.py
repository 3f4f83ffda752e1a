"""One graph's alerts, gathered into incidents."""

from dataclasses import dataclass
from typing import Any

from graphtide.stream.records import Alert

MOST_INCIDENTS = 500


@dataclass(frozen=True, slots=True)
class Incident:
    records: tuple[Alert, ...]  # in the order of the incident's life

    @property
    def latest(self) -> Alert:
        return self.records[-1]

    @property
    def telling(self) -> Alert:
        """The record that says what happened; the closing one only says that it is over."""
        firing = [record for record in self.records if record.status == "firing"]
        return firing[-1] if firing else self.latest

    def row(self) -> dict[str, Any]:
        """What the list and the chart show. Times are Unix milliseconds."""
        latest = self.latest
        return {
            **self.telling.model_dump(include={"id", "kind", "node", "side", "score", "summary"}),
            "status": latest.status,
            "severity": latest.severity,
            "start": self.records[0].time.timestamp() * 1000,
            "time": self.telling.time.timestamp() * 1000,
            "end": latest.time.timestamp() * 1000 if latest.status == "resolved" else None,
        }


class Incidents:
    """The latest incidents. Records may come twice and in any order."""

    def __init__(self) -> None:
        self.by_id: dict[str, Incident] = {}
        self.dropped = 0

    def add(self, alert: Alert) -> None:
        known = self.by_id[alert.id].records if alert.id in self.by_id else ()
        by_stage = {_stage(record): record for record in (*known, alert)}
        self.by_id[alert.id] = Incident(tuple(by_stage[stage] for stage in sorted(by_stage)))
        if len(self.by_id) > MOST_INCIDENTS:
            self._drop_a_tenth()

    def firing(self) -> int:
        return sum(incident.latest.status == "firing" for incident in self.by_id.values())

    def _drop_a_tenth(self) -> None:
        """Resolved before firing, warnings before critical ones, old before new."""
        latest = [incident.latest for incident in self.by_id.values()]
        latest.sort(key=lambda a: (a.status == "firing", a.severity == "critical", a.time))
        for alert in latest[: MOST_INCIDENTS // 10]:
            del self.by_id[alert.id]
            self.dropped += 1


def _stage(alert: Alert) -> tuple[bool, bool]:
    return alert.status == "resolved", alert.severity == "critical"
