"""What changes a graph's open incidents from outside: people, and what subscribers were told."""

from collections.abc import Mapping, Sequence

from graphtide.consumers.tracking.mutes import Mutes
from graphtide.consumers.tracking.publishing import Alerts
from graphtide.consumers.tracking.silence import Dated, SilenceWatch
from graphtide.models.anomalies.incidents.open_incidents import OpenIncidents
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.report import Change
from graphtide.models.anomalies.scale import strength_of
from graphtide.models.graph.view import Node
from graphtide.stream.journal import Mark, Mute
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND


class OnCall:
    """Each action gives the changes that end incidents. `now` is the graph's newest step."""

    def __init__(
        self,
        incidents: OpenIncidents,
        silence: SilenceWatch,
        mutes: Mutes,
        alerts: Alerts,
        step_length: int,
    ) -> None:
        self._incidents = incidents
        self._silence = silence
        self._mutes = mutes
        self._alerts = alerts
        self._step_length = step_length

    def mute(self, mute: Mute, now: int) -> list[Dated]:
        self._mutes.change(mute)
        if mute.until is None:
            return []
        muting, why = Muting([mute.pattern]), f"Muted until {moment(mute.until):%FT%TZ}"
        dismissed = self._incidents.dismiss(muting, why)
        silence = self._silence.dismiss(why, mute.signature.at) if muting.is_total else []
        return [*((now, change) for change in dismissed), *silence]

    def expect(self, mark: Mark, records: Sequence[Alert], now: int) -> list[Dated]:
        """`records` are the incident's own."""
        if mark.signature is None:
            self._incidents.withdraw(mark.incident)
            self._silence.expected.withdraw(mark.incident)
            return []
        if records[0].kind == "silence":
            return self._expect_silence(records, mark.signature.at)
        # The graph as a whole is odd during most events, so that is no trait of a node's.
        traits = {(record.node or "", record.kind) for record in records} | {
            (signal["node"], signal["kind"])
            for record in records
            for signal in record.evidence.get("signals", ())
            if signal["node"] is not None
        }
        strength = strength_of(max(record.score for record in records))
        key = next(
            (k for k in self._incidents.keys if self._alerts.id_of(k) == mark.incident), None
        )
        changes = self._incidents.expect(mark.incident, traits, strength, key, now)
        return [(now, change) for change in changes]

    def take_over(self, other: "OnCall") -> None:
        """What was expected there is expected here, and no incident here counts as published."""
        expected = other._incidents.suppressions.expectations
        self._incidents.suppressions.expectations.restore(expected.state())
        self._silence.expected.restore(other._silence.expected.state())
        for key in self._incidents.keys:
            self._incidents.unpublish(key)
        self._silence.unpublish()

    def align(self, latest: Mapping[str, Alert | None], now: int) -> set[str]:
        """Make open incidents agree with their last records. Gives the ids that go on firing."""
        carried_on = set()
        for key in self._incidents.keys:
            if (name := self._alerts.id_of(key)) not in latest:
                continue
            if (record := latest[name]) is None:
                self._incidents.unpublish(key)
            elif record.status == "resolved":
                self._incidents.carry_on_anew(key, now)
            else:
                node = Node(record.node, record.side) if record.node else None
                told = record.severity, record.kind, node, record.score, record.summary
                self._incidents.adopt(Change(key, "firing", *told, record.evidence, []))
                carried_on.add(name)
        if (silence := self._silence.key) and (name := self._alerts.id_of(silence)) in latest:
            if (record := latest[name]) and record.status == "firing":
                self._silence.adopt(record.severity, record.summary)
                carried_on.add(name)
            else:
                self._silence.unpublish()
        return carried_on

    def _expect_silence(self, records: Sequence[Alert], wall: int) -> list[Dated]:
        start = round(records[0].time.timestamp() * SECOND) // self._step_length
        length, goes_on = records[-1].evidence.get("steps", 0), records[-1].status == "firing"
        self._silence.expected.add(records[0].id, start, length, goes_on=goes_on)
        return self._silence.dismiss("Marked as expected", wall) if goes_on else []
