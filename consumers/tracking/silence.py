"""Notices that a graph's edges have stopped: live by the wall clock, or afterwards by a gap."""

from dataclasses import dataclass, replace

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.patterns.gaps import SHORTEST, ExpectedGaps, Gaps
from graphtide.models.anomalies.report import Change, Severity
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.seasons import HOUR, Calendar
from graphtide.models.state import Stateful, Stored
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import SECOND
from graphtide.stream.watermark import InputProgress

_LEAST_PAST = 21  # steps with edges, unless `alerts.warm_up` is set
_MOST_LAG = 3 * HOUR * SECOND  # of a live graph behind the wall clock, besides a few steps
_RECONNECTING = 60 * SECOND

Dated = tuple[int, Change]  # with the step that it is published for


@dataclass
class _Arrival:
    """When edges came. All in microseconds."""

    watched: int  # on the clock that stands still while nobody reads the input
    wall: int
    high_water: int  # the graph's own time
    latest: int  # that time, or the wall clock's if the edges did not move it


@dataclass
class _Incident:
    key: str
    start: int  # the graph's first step without edges
    severity: Severity
    usual: int  # steps
    allowed: float
    summary: str = ""
    is_on_holiday: bool = False  # so it is a warning, until the morning after
    knows_time: bool = True  # `usual` is that of this time of day


class SilenceWatch(Stateful):
    is_live: Stored[bool] = False
    is_overdue: Stored[bool] = False  # even if a mute, an expectation or a holiday suppresses that
    expected: Stored[ExpectedGaps]
    _gaps: Stored[Gaps]
    _steps: Stored[int] = 0  # how many held edges
    _first: Stored[int] = 0  # of those
    _last: Stored[int] = 0
    _heard: Stored[_Arrival | None] = None
    _pace_from: Stored[_Arrival | None] = None
    # A long wait that raised nothing, and its end. A producer may deliver at that interval.
    _delivery: Stored[tuple[int, int]] = 0, 0
    _incident: Stored[_Incident | None] = None
    _dismissals: Stored[int] = 0  # in the present silence. Should it fire again, it needs a new id.

    def __init__(self, settings: TrackingSettings) -> None:
        self._shape, self._alerts = settings.graph, settings.alerts
        self._step, alerts = settings.graph.step, settings.alerts
        self._calendar = Calendar(self._step / SECOND, alerts.holidays, alerts.holiday_timezone)
        self._gaps, self.expected = Gaps(self._calendar), ExpectedGaps(self._calendar)

    @property
    def is_firing(self) -> bool:
        return self._incident is not None

    @property
    def behind(self) -> int | None:
        """How old the newest edge was when edges last came."""
        return heard.wall - heard.high_water if (heard := self._heard) else None

    @property
    def may_fire(self) -> bool:
        is_said = self._incident and not self._incident.is_on_holiday
        return bool(self._heard and self.is_live and self._is_ready and not is_said)

    def step_closed(self, step: int) -> list[Dated]:
        """Note a step with edges. In a replay or a backfill, a gap shows only now, at its end."""
        last = self._last if self._steps else step
        found = []
        is_judged = self._is_ready and not self.is_live
        overdue = self._overdue(last, step) if is_judged else None
        if overdue and not self.expected.cover(last + 1, step - last - 1):
            incident = self._incident_at(last, overdue, f"silence.{last}", last + 1, "warning")
            empty = step - last - 1
            found = [self._fired(incident, empty, step), self._resolved(incident, empty, step)]
        # A live graph's gaps are learnt as it waits through them.
        if not self.is_live or not self._steps:
            self._gaps.learn(last, step, self._is_young)
        self._first = self._first if self._steps else step
        self._steps, self._last = self._steps + 1, step
        return found

    def heard(self, progress: InputProgress, high_water: int) -> list[Dated]:
        """Note that edges have come, which ends a silence."""
        before = self._heard
        latest = progress.wall if before and high_water == before.high_water else high_water
        arrival = _Arrival(progress.watched, progress.wall, high_water, latest)
        self._heard, now = arrival, progress.wall // self._step
        waited = (progress.watched - before.watched) // self._step if before else 0
        if progress.is_current(self._shape.idle_after):
            self._note_pace(arrival)
        else:  # a backlog comes at the pace at which it is read
            self._pace_from = None
        if self.is_live and before:
            if not self._incident and self._overdue(now - waited, now):
                self._delivery = waited, now
            self._gaps.learn(now - waited, now, self._is_young)
        self.expected.ended(waited)
        self.is_overdue = False
        incident, self._incident, self._dismissals = self._incident, None, 0
        return [self._resolved(incident, waited, max(now, incident.start))] if incident else []

    def dismiss(self, why: str, wall: int) -> list[Dated]:
        """End the incident, although the silence goes on."""
        if not (incident := self._incident):
            return []
        self._incident, now = None, max(wall // self._step, incident.start)
        self._dismissals += 1
        change = self._change(incident, now - incident.start, f"{why}: {incident.summary}", now)
        return [(now, replace(change, status="resolved"))]

    @property
    def key(self) -> str | None:
        """Of the incident that is firing."""
        return self._incident.key if self._incident else None

    def adopt(self, severity: Severity, summary: str) -> None:
        """Subscribers know the incident as this."""
        self._incident = self._incident and replace(
            self._incident, severity=severity, summary=summary
        )

    def unpublish(self) -> None:
        """Subscribers do not know of the incident. If the silence goes on, it fires anew."""
        self._dismissals += bool(self._incident)
        self._incident = None

    def shift_watched(self, by: int) -> None:
        self._heard, self._pace_from = (
            at and replace(at, watched=at.watched + by) for at in (self._heard, self._pace_from)
        )

    def go_offline(self, wall: int) -> list[Dated]:
        """From here on a gap is judged at its end, as in any replay."""
        self.is_live, self._heard, self._pace_from = False, None, None
        return self.dismiss("No longer live", wall)

    def quiet_until(self, read_to: int) -> int | None:
        """The step that the graph would have reached, had its time gone on without edges."""
        if self._heard is None or (waited := (read_to - self._heard.watched) // self._step) < 1:
            return None
        return self._heard.high_water // self._step + waited - 1

    def check(self, progress: InputProgress, is_muted: bool) -> list[Dated]:
        """Fires if a live graph has been without edges for too long."""
        if not (self._heard and self.may_fire):
            return []
        grace = self._shape.lateness + self._shape.idle_after // 2
        outage_ended, outage = progress.outage
        if outage_ended >= self._heard.watched:  # producers back off, and come back after we do
            grace += min(2 * outage, _RECONNECTING)
        waited = progress.read_to - self._heard.watched
        quiet = (waited - grace) / self._step
        if quiet * self._alerts.sensitivity <= SHORTEST:
            return []
        now = progress.wall // self._step
        start = now - int(quiet)
        interval, delivered = self._delivery
        if start - delivered <= interval and quiet <= 2 * interval:
            return []
        sensitivity, first_empty = self._alerts.sensitivity, self._heard.latest // self._step + 1
        if quiet <= self._gaps.allowed_without_holidays(start, now, sensitivity):
            return []
        self.is_overdue, warned = True, self._incident
        is_on_holiday = self._gaps.is_on_holiday(start, now)
        if (warned and is_on_holiday) or quiet <= self._gaps.allowed(start, now, sensitivity):
            return []
        if is_muted or self.expected.cover(first_empty, quiet):
            return []
        # Until this time of the week has been seen, a graph that sleeps in may have a weekend.
        slept_in = self._gaps.usual(start, start) > self._gaps.usual(start, now)
        is_sure = not is_on_holiday and (not slept_in or self._gaps.knows_week(start, now))
        if warned and not is_sure:
            return []
        self._incident = self._incident_at(
            start,
            now,
            key=f"silence.at.{self._heard.wall}" + "+" * self._dismissals,
            first_empty=first_empty,
            severity="critical" if is_sure else "warning",
        )
        if warned:  # its score must not fall as it turns critical
            self._incident.allowed = warned.allowed
        return [self._fired(self._incident, waited // self._step, now)]

    @property
    def _is_young(self) -> bool:
        if self._alerts.warm_up is None:
            return self._steps < _LEAST_PAST
        return not self._steps or (self._last - self._first) * self._step < self._alerts.warm_up

    @property
    def _is_ready(self) -> bool:
        return "silence" in self._alerts.detectors and not self._is_young

    def _overdue(self, start: int, end: int) -> int | None:
        return self._gaps.overdue(start, end, self._alerts.sensitivity)

    def _note_pace(self, arrival: _Arrival) -> None:
        """A graph is live once its time has kept near the wall clock, and to its pace."""
        since = self._pace_from = self._pace_from or arrival
        waited, advance = arrival.watched - since.watched, arrival.high_water - since.high_water
        is_near = arrival.wall - arrival.high_water <= _MOST_LAG + 2 * self._step
        if not is_near or advance > 2 * waited + self._step:
            self._pace_from = arrival
        elif advance > 0 and waited >= min(2 * self._step, self._shape.idle_after // 2):
            self._pace_from, self.is_live = arrival, True

    def _incident_at(
        self, start: int, now: int, key: str, first_empty: int, severity: Severity
    ) -> _Incident:
        gaps = self._gaps
        return _Incident(
            key,
            first_empty,
            severity,
            gaps.usual(start, now),
            gaps.allowed(start, now, self._alerts.sensitivity),
            is_on_holiday=gaps.is_on_holiday(start, now),
            knows_time=gaps.knows_time(start, now),
        )

    def _fired(self, incident: _Incident, quiet: int, now: int) -> Dated:
        incident.summary = summaries.of_silence(
            self._calendar, quiet, incident.usual, incident.is_on_holiday, incident.knows_time
        )
        change = self._change(incident, quiet, incident.summary, now)
        return incident.start, change

    def _resolved(self, incident: _Incident, quiet: int, now: int) -> Dated:
        summary = f"Edges are back, after {self._calendar.duration(quiet)}: {incident.summary}"
        return now, replace(self._change(incident, quiet, summary, now), status="resolved")

    def _change(self, incident: _Incident, quiet: int, summary: str, now: int) -> Change:
        score = score_of(max(quiet / incident.allowed, 1))
        figures = {"score": score, "observed": quiet, "usual": incident.usual, "steps": quiet}
        signal = {
            "kind": "silence",
            "node": None,
            "side": None,
            **figures,
            "text": incident.summary,
        }
        evidence = {
            "signals": [signal],
            "edges": [],
            "nodes": [],
            "node_count": 0,
            "steps": quiet,
            "detected_at": f"{moment(now * self._step):%FT%TZ}",
        }
        return Change(
            incident.key, "firing", incident.severity, "silence", None, score, summary, evidence, []
        )
