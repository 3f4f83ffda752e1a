"""The open incidents. This is the one place where signals become alerts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import PATIENCE
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.incidents.evidence import add_node, evidence_of
from graphtide.models.anomalies.incidents.grouping import Clue, Group, clues_of, groups_of
from graphtide.models.anomalies.incidents.incident import CROWD, Incident, Start
from graphtide.models.anomalies.muting import MutedEdges, Muting
from graphtide.models.anomalies.redaction import FORGOTTEN, Redaction
from graphtide.models.anomalies.report import Change, Peak, Suppressed
from graphtide.models.anomalies.scale import score_of, strength_of
from graphtide.models.anomalies.seasons import DAY, MINUTE
from graphtide.models.anomalies.signals import Signal
from graphtide.models.anomalies.suppressions import GROWTH, HABIT, Scene, Suppressions, Trait
from graphtide.models.state import Stateful, Stored

QUIET = 20 * MINUTE  # without a signal, after which an incident is over; 3 to 300 steps
STORM = 6  # so many new incidents in one step are one event
MAX_OPEN, MAX_ENDED, MAX_STARTS = 100, 32, 2_048


class Update(NamedTuple):
    changes: list[Change]
    suppressed: list[Suppressed]
    peaks: list[Peak]
    strongest: float  # of the signals that were heeded


class OpenIncidents(Stateful):
    suppressions: Stored[Suppressions]
    _open: Stored[list[Incident]]
    _ended: Stored[list[Incident]]  # the latest, since their stragglers are no new incident
    _starts: Stored[list[Start]]  # of many more that have ended

    def __init__(self, history: History) -> None:
        self._age, self._calendar = history.age, history.calendar
        self._is_bipartite = history.kind == "bipartite"
        self._quiet = min(max(history.calendar.steps_in(QUIET), 3), 300)
        self.suppressions = Suppressions(history.calendar)
        self._open, self._ended, self._starts = [], [], []

    @property
    def firing(self) -> int:
        return sum(incident.severity is not None for incident in self._open)

    @property
    def keys(self) -> list[str]:
        return [incident.key for incident in self._open]

    def next_due(self) -> int | None:
        return min(map(self._due, self._open), default=None)

    def update(
        self, signals: list[Signal], activity: Activity | None, step: int, now: int,
        muted: list[MutedEdges], is_resting: bool,
    ) -> Update:  # fmt: skip
        """The signals are of `step`, which precedes `now` if they come from late edges."""
        known = self._open, self._ended, self._starts
        scene = Scene(step, now, muted, is_resting, *known, set(), [])
        changes, peaks = [], []
        if signals := self.suppressions.screen(signals, scene):
            context = [signal for signal in signals if signal.is_context]
            suspects = {name for incident in self._open for name in incident.subjects}
            clues = clues_of([s for s in signals if not s.is_context], activity, suspects)
            for incident, group in self._assign(clues, scene):
                has_grown = group.strength > incident.strength
                incident.absorb(group, step, now)
                if self.suppressions.review(incident, group, scene) == "habit":
                    changes += self._add_to_habit(group, step, now, activity)
                changes += (published := self._publish(incident, group, context, activity))
                if published:
                    self.suppressions.habits.note_alert(group, step)
                elif incident.severity is None:
                    size = score_of(group.strength)
                    scene.suppressed.append(Suppressed(incident.reason, incident.name, size))
                elif has_grown:
                    strongest = max(group.signals, key=lambda signal: signal.strength)
                    peaks.append(Peak(incident.key, score_of(group.strength), strongest.describe()))
        strength = max([signal.strength for signal in signals], default=0.0)
        return Update(changes + self._resolve(now), scene.suppressed, peaks, strength)

    def expect(
        self, label: str, traits: Iterable[Trait], strength: float, key: str | None, now: int
    ) -> list[Change]:
        """Learn that this is harmless, and end the incident `key` if it is still open."""
        incident = next((each for each in self._open if each.key == key), None)
        strength = max(strength, incident.strength if incident else 0)
        self.suppressions.expectations.add(label, traits, strength)
        if incident is None:
            return []
        changes = self._end(incident, "Marked as expected")
        going_on = self._reopen(incident, now)
        going_on.allowance, going_on.reason = GROWTH * incident.strength, "expected"
        return changes

    def withdraw(self, label: str) -> None:
        self.suppressions.expectations.withdraw(label)
        for incident in self._open:
            if incident.reason == "expected":  # another expectation restores it at the next signal
                incident.allowance = 0.0

    def dismiss(self, muting: Muting, why: str) -> list[Change]:
        """End the incidents that this would have kept from being raised."""
        dismissed = [incident for incident in self._open if incident.is_muted_by(muting)]
        return [change for incident in dismissed for change in self._end(incident, why)]

    def unpublish(self, key: str) -> None:
        """Subscribers do not know of this incident, so its next signal publishes it."""
        self._find(key).severity = None

    def carry_on_anew(self, key: str, now: int) -> None:
        """Subscribers know this incident to be over."""
        self._end(incident := self._find(key), "")
        self._reopen(incident, now)

    def adopt(self, published: Change) -> None:
        """Subscribers know this incident as that."""
        incident = self._find(published.key)
        incident.severity, incident.kind = published.severity, published.kind
        incident.name, incident.side = published.node or ("", None)
        incident.summary, incident.evidence = published.summary, {"nodes": []} | published.evidence
        incident.strength = max(incident.strength, strength_of(published.score))

    def forget(self, name: str) -> None:
        """Its own incidents end, with no word of that."""
        for incident in [each for each in self._open if each.name == name]:
            self._end(incident, "")
        redaction = Redaction(name)
        self._open, self._ended = (
            [incident.redacted(redaction) for incident in incidents if incident.name != name]
            for incidents in (self._open, self._ended)
        )
        # Its starts still count, or an incident's key could be given twice.
        self._starts = [s._replace(name=FORGOTTEN) if s.name == name else s for s in self._starts]
        self.suppressions.forget(name)

    def end_by(self, until: int) -> Iterator[tuple[int, Change]]:
        """Those that would have ended by the step `until`, had steps gone on closing, and when."""
        while (due := self.next_due()) is not None and due <= until:
            yield from ((due, change) for change in self._resolve(due))

    def _add_to_habit(
        self, group: Group, step: int, now: int, activity: Activity | None
    ) -> list[Change]:
        """All that a change of habit holds back is reported as one incident."""
        habit = next((each for each in self._open if each.kind == HABIT), None)
        if habit is None:
            habit = Incident(self._key(step, now), step, step, 0.0, "", HABIT)
            self._open.insert(0, habit)
        if group.critical:  # warnings come every day, and would keep it open for ever
            habit.last, habit.heard = max(habit.last, step), now
        habit.strength, lead = max(habit.strength, group.strength), group.signals[0]
        if habit.severity:
            add_node(habit.evidence, lead.node)
            return []
        describe = partial(summaries.of_habit, self.suppressions.habits.paged, lead.describe())
        others = tuple(node for node in (lead.node, *lead.others) if node)
        figures = group.strength, lead.observed, lead.usual, lead.steps
        signal = Signal(HABIT, None, *figures, describe, others=others, may_page=False)
        return self._publish(habit, Group([Clue(signal)]), [], activity)

    def _assign(self, clues: list[Clue], scene: Scene) -> list[tuple[Incident, Group]]:
        step, now = scene.step, scene.now
        # 1. A node that is the subject of an incident stays with it.
        places = {name: i for i, incident in enumerate(self._open) for name in incident.subjects}
        assigned: dict[int, list[Clue]] = {}
        others = []
        for clue in clues:
            place = places.get(clue.subject)
            if place is None or not self._open[place].keeps(clue.signal):
                others.append(clue)
            else:
                assigned.setdefault(place, []).append(clue)
        # 2. The others form groups, and each joins the latest incident that explains it.
        new = []
        for group in groups_of(others):
            is_crowded = sum(not group.ids.isdisjoint(old.members) for old in self._open) >= CROWD
            fits = [i for i, old in enumerate(self._open) if old.explains(group, step, is_crowded)]
            if fits or len(self._open) >= MAX_OPEN:
                place = max(fits, default=len(self._open) - 1)
                assigned.setdefault(place, []).extend(group.clues)
            elif step == now or not any(
                old.covers(group, step, self._quiet) for old in self._ended
            ):
                new.append(group)
        # 3. What is left is new.
        if len(new) >= STORM:
            new = [Group([clue for group in new for clue in group.clues])]
        for group in new:
            assigned[len(self._open)] = group.clues
            lead = group.signals[0]
            name = lead.node.id if lead.node else ""
            self._open.append(Incident(self._key(step, now), step, step, 0.0, name, lead.kind))
            scene.opened.add(self._open[-1].key)
        return [(self._open[place], Group(assigned[place])) for place in sorted(assigned)]

    def _reopen(self, ended: Incident, now: int) -> Incident:
        """What goes on needs a new id, as subscribers know this one to be over."""
        going_on = replace(ended, key=self._key(now, now), start=now, last=now, severity=None)
        self._open.append(going_on)
        return going_on

    def _find(self, key: str) -> Incident:
        return next(incident for incident in self._open if incident.key == key)

    def _key(self, step: int, now: int) -> str:
        """Incidents are numbered within the step of their start, which late edges can add to."""
        starts = [start.step for start in self._starts] + [old.start for old in self._open]
        number = starts.count(step)
        may_be_forgotten = step < now and len(self._starts) >= MAX_STARTS
        return f"{step}.{number}.{now}" if may_be_forgotten else f"{step}.{number}"

    def _publish(
        self, incident: Incident, group: Group, context: list[Signal], activity: Activity | None
    ) -> list[Change]:
        rises = incident.severity is None or (incident.severity == "warning" and group.critical)
        if not rises or incident.strength <= incident.allowance:
            return []
        lead = group.signals[0]
        incident.severity = "critical" if group.critical else "warning"
        incident.kind, incident.summary = lead.kind, lead.describe()
        incident.name, incident.side = lead.node or ("", None)
        incident.evidence = evidence_of(group, context, activity, self._is_bipartite)
        moved = next((signal.watched for signal in group.signals if signal.watched), None)
        return [incident.change("firing", incident.summary, moved)]

    def _resolve(self, step: int) -> list[Change]:
        """End the incidents that have been quiet for long enough by `step`."""
        changes = []
        for incident in [old for old in self._open if step >= self._due(old)]:
            steps = incident.last - incident.start + 1
            may_go_on = incident.is_slow or steps >= (PATIENCE - 1) * self._age.hour_steps
            changes += self._end(incident, summaries.of_ending(self._calendar, steps, may_go_on))
        return changes

    def _due(self, incident: Incident) -> int:
        if incident.kind == HABIT:
            return incident.quiet_since + max(self._calendar.steps_in(DAY), 6)
        patience = self._age.slow_steps // 4 if incident.is_slow else 0
        return incident.quiet_since + max(self._quiet, patience)

    def _end(self, incident: Incident, why: str) -> list[Change]:
        self._open.remove(incident)
        self._ended = [*self._ended[1 - MAX_ENDED :], replace(incident, evidence={})]
        start = Start(incident.name, incident.kind == "drop", incident.start, incident.strength)
        self._starts = [*self._starts[1 - MAX_STARTS :], start]
        if incident.severity is None:
            return []
        return [incident.change("resolved", f"{why}: {incident.summary}")]
