"""One graph's alerts, gathered into incidents, with what people have said of them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

from graphtide.models.anomalies.redaction import Redaction
from graphtide.models.state import State
from graphtide.stream.journal import Mark, Signature
from graphtide.stream.records import Alert

MOST_INCIDENTS = 500

_NOTICEABLE_RISE = 1  # in score


class Peak(NamedTuple):
    score: float
    summary: str


@dataclass(frozen=True, slots=True)
class Incident:
    outlines: tuple[Alert, ...] = ()  # its records in order, without their evidence
    texts: tuple[str, ...] = ()  # the same, whole, as JSON: a tenth of the memory of objects
    marks: Mapping[str, Signature] = field(default_factory=dict)  # "acknowledged", "expected"
    peak: Peak | None = None  # if it has outgrown the record that tells of it

    @property
    def latest(self) -> Alert:
        return self.outlines[-1]

    @property
    def telling(self) -> int:
        """The place of the record that says what happened, and not only that it is over."""
        return max(len(self.outlines) - 1 - (self.latest.status == "resolved"), 0)

    def record(self, place: int) -> Alert:
        return Alert.model_validate(json.loads(self.texts[place]))

    def records(self) -> list[Alert]:
        return list(map(self.record, range(len(self.texts))))

    def subjects(self) -> set[str]:
        """The ids that it was named after, or that had a signal of their own."""
        records = self.records()
        signals = (signal for record in records for signal in record.evidence.get("signals", ()))
        names = [*(record.node for record in records), *(signal["node"] for signal in signals)]
        return set(filter(None, names))

    def followed_by(self, alert: Alert) -> "Incident":
        return replace(
            self,
            peak=self.peak if alert.status == "resolved" else None,
            outlines=(*self.outlines, alert.model_copy(update={"evidence": {}})),
            texts=(*self.texts, json.dumps(alert.model_dump(mode="json"), separators=(",", ":"))),
        )

    def redacted(self, redaction: Redaction) -> "Incident":
        records = (Alert.model_validate(redaction.of(json.loads(text))) for text in self.texts)
        marks = {key: Signature(**redaction.of(dict(mark))) for key, mark in self.marks.items()}
        peak = self.peak and Peak(self.peak.score, redaction.of_text(self.peak.summary))
        return replace(reduce(Incident.followed_by, records, Incident(marks=marks)), peak=peak)

    def row(self) -> dict[str, Any]:
        """What the page's lists and chart show. Times are Unix milliseconds."""
        latest, telling = self.latest, self.outlines[self.telling]
        is_over = latest.status == "resolved"
        return {
            **telling.model_dump(
                include={"id", "graph", "kind", "node", "side", "score", "summary"}
            ),
            "status": latest.status,
            "severity": latest.severity,
            "start": self.outlines[0].time.timestamp() * 1000,
            "time": telling.time.timestamp() * 1000,
            "end": latest.time.timestamp() * 1000 if is_over else None,
            "ending": latest.summary.removesuffix(f": {telling.summary}") if is_over else None,
            "peak": self.peak and self.peak._asdict(),
            "acknowledged": _in_milliseconds(self.marks.get("acknowledged")),
            "expected": _in_milliseconds(self.marks.get("expected")),
        }


class Incidents:
    """The latest incidents. `by_id` is replaced and never changed, so any thread may read it."""

    def __init__(self) -> None:
        self.by_id: Mapping[str, Incident] = {}
        self.dropped = 0

    def add(self, alert: Alert) -> None:
        self.by_id = {
            **self.by_id,
            alert.id: self.by_id.get(alert.id, Incident()).followed_by(alert),
        }
        if len(self.by_id) > MOST_INCIDENTS:
            self._drop_a_tenth()

    def grew(self, key: str, peak: Peak) -> None:
        incident = self.by_id.get(key)
        if incident and peak.score >= incident.latest.score + _NOTICEABLE_RISE:
            self.by_id = {**self.by_id, key: replace(incident, peak=peak)}

    def mark(self, mark: Mark) -> None:
        incident = self.by_id[mark.incident]
        signatures = {**incident.marks, mark.label: mark.signature}
        marks = {label: signature for label, signature in signatures.items() if signature}
        self.by_id = {**self.by_id, mark.incident: replace(incident, marks=marks)}

    def rewrite(self, key: str, records: Sequence[Alert]) -> None:
        """With these records in place of its own. With none, it goes."""
        by_id = dict(self.by_id)
        marks = by_id.pop(key, Incident()).marks
        if records:
            by_id[key] = reduce(Incident.followed_by, records, Incident(marks=marks))
        self.by_id = by_id

    def forget(self, name: str) -> None:
        """The incidents that are only the node's go, and it goes from the others."""
        redaction = Redaction(name)
        self.by_id = {
            key: incident.redacted(redaction)
            for key, incident in self.by_id.items()
            if incident.subjects() != {name}
        }

    def state(self) -> State:
        return {
            "dropped": self.dropped,
            "kept": [
                [
                    list(each.texts),
                    {label: mark.model_dump() for label, mark in each.marks.items()},
                    each.peak and list(each.peak),
                ]
                for each in self.by_id.values()
            ],
        }

    def restore(self, state: State) -> None:
        by_id = {}
        for texts, marks, peak in state["kept"]:
            outlines = tuple(Alert.model_validate(json.loads(t) | {"evidence": {}}) for t in texts)
            signed = {label: Signature.model_validate(mark) for label, mark in marks.items()}
            by_id[outlines[0].id] = Incident(outlines, tuple(texts), signed, peak and Peak(*peak))
        self.by_id, self.dropped = by_id, state["dropped"]

    def _drop_a_tenth(self) -> None:
        """Resolved before firing, warnings before critical ones, old before new.

        One that is expected stays longer, since only through it can that be undone.
        """

        def worth(incident: Incident) -> tuple[object, ...]:
            latest, is_expected = incident.latest, "expected" in incident.marks
            return (
                latest.status == "firing",
                is_expected,
                latest.severity == "critical",
                latest.time,
            )

        least = sorted(self.by_id.values(), key=worth)[: MOST_INCIDENTS // 10]
        gone = {incident.latest.id for incident in least}
        self.by_id = {key: incident for key, incident in self.by_id.items() if key not in gone}
        self.dropped += len(gone)


def _in_milliseconds(signature: Signature | None) -> dict[str, Any] | None:
    return signature.model_dump() | {"at": signature.at / 1000} if signature else None
