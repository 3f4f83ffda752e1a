"""The open incidents. This is the one place where signals become alerts."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from graphtide.models.anomalies.baselines.clock import HOUR, MINUTE
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.baselines.kernels.roster import PATIENCE
from graphtide.models.anomalies.detectors.base import Signal
from graphtide.models.anomalies.incidents import habits
from graphtide.models.anomalies.incidents.evidence import add_node, evidence_of
from graphtide.models.anomalies.incidents.expectations import Expectations, Trait
from graphtide.models.anomalies.incidents.grouping import Clue, Group, clues_of, groups_of
from graphtide.models.anomalies.incidents.incident import CROWD, Incident
from graphtide.models.anomalies.incidents.routines import GROWTH, Routines
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.redaction import Redaction
from graphtide.models.anomalies.report import Change, Excuse, Peak
from graphtide.models.anomalies.scale import score_of, strength_of
from graphtide.models.state import State

QUIET = 20 * MINUTE  # without a signal, after which an incident is over; 3 to 300 steps
STORM = 6  # so many new incidents in one step are one event
MAX_OPEN = 100
MAX_ENDED = 32


class Ledger:
    def __init__(self, history: History) -> None:
        self._history, self._clock = history, history.clock
        self._quiet = min(max(history.clock.steps_in(QUIET), 3), 300)
        self._routines = Routines(history.clock)
        self.expectations = Expectations()
        self._habits = habits.Habits(history.clock)
        self._open: list[Incident] = []
        self._ended: list[Incident] = []  # the latest, since their stragglers are no new incident

    @property
    def firing(self) -> int:
        return sum(incident.severity is not None for incident in self._open)

    @property
    def keys(self) -> list[str]:
        return [incident.key for incident in self._open]

    def next_due(self) -> int | None:
        return min(map(self._due, self._open), default=None)

    def update(
        self, step: int, now: int, signals: list[Signal], activity: Activity | None
    ) -> tuple[list[Change], list[Excuse], list[Peak]]:
        """The signals are of `step`, which precedes `now` if they come from late edges."""
        changes, excuses, peaks = [], [], []
        if signals:
            # A node's incident explains why the whole graph looks odd, though not why it is quiet.
            context = [s for s in signals if s.node is None and s.kind not in ("drop", "spread")]
            ongoing = any(incident.name and step - incident.last <= 1 for incident in self._open)
            if ongoing or any(signal.node for signal in signals):
                signals = [signal for signal in signals if signal not in context]
            else:
                context = []
            # Likewise an attack moves everyone's standing, and one page is enough.
            if any(signal.critical and signal.node and not signal.watched for signal in signals):
                signals = [signal.as_warning() if signal.watched else signal for signal in signals]
            signals = self._habits.without_aftershocks(signals, self._ended, step)
            suspects = {name for incident in self._open for name in incident.subjects}
            clues = clues_of(signals, activity, self._history, suspects)
            for incident, group in self._assign(step, now, clues):
                has_grown = group.strength > incident.strength
                incident.absorb(group, step, now)
                if (expected := self.expectations.allowance(group)) > incident.allowance:
                    incident.allowance, incident.is_expected = expected, True
                    incident.is_habit = False
                changes += self._fold_into_habit(incident, group, step, now, activity)
                changes += (published := self._publish(incident, group, context, activity))
                if published and group.critical and self._habits.could_be_one(group):
                    self._habits.note_page(group, step)
                if incident.severity is None:
                    excuses.append(incident.excuse(group))
                elif has_grown and not published:
                    strongest = max(group.signals, key=lambda signal: signal.strength)
                    peaks.append(Peak(incident.key, score_of(group.strength), strongest.text))
        return changes + self.resolve(now), excuses, peaks

    def expect(
        self, label: str, traits: Iterable[Trait], strength: float, key: str | None, now: int
    ) -> list[Change]:
        """Learn that this is harmless, and end the incident `key` if it is still open."""
        incident = next((each for each in self._open if each.key == key), None)
        self.expectations.add(label, traits, max(strength, incident.strength if incident else 0))
        if incident is None:
            return []
        changes = self._end(incident, "Marked as expected")
        going_on = self._reopen(incident, now)
        going_on.allowance, going_on.is_expected = GROWTH * incident.strength, True
        return changes

    def withdraw(self, label: str) -> None:
        self.expectations.withdraw(label)
        for incident in self._open:
            if incident.is_expected:  # another expectation restores it at the next signal
                incident.allowance, incident.is_expected = 0.0, False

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
        for part in (self._routines, self.expectations, self._habits):
            part.forget(name)

    def is_echo(self, signal: Signal, step: int) -> bool:
        """Rankings lag behind the edges, so they repeat what an earlier incident has said."""
        if signal.kind != "centrality_shift" or signal.may_page or signal.node is None:
            return False
        return self._routines.recently(signal.node.id, step, max(self._clock.steps_in(6 * HOUR), 6))

    def _fold_into_habit(
        self, incident: Incident, group: Group, step: int, now: int, activity: Activity | None
    ) -> list[Change]:
        """Excuse the incident if it is one more of many alike, and report those as one."""
        is_alike = incident.strength <= habits.MILD and self._habits.could_be_one(group)
        if incident.is_habit and group.critical and not is_alike:  # now it does something else
            incident.allowance, incident.is_habit = 0.0, False
        is_excused = incident.strength <= incident.allowance and not incident.is_habit
        if not is_alike or is_excused or incident.severity == "critical":
            return []
        habit = next((each for each in self._open if each.kind == habits.KIND), None)
        if habit is None and not self._habits.is_set_by(group, step):
            return []
        incident.allowance, incident.is_habit = habits.MILD, True
        if habit is None:
            habit = Incident(self._key(step, now), step, step, 0.0, "", habits.KIND)
            self._open.insert(0, habit)
        if group.critical:  # warnings come every day, and would keep it open for ever
            habit.last, habit.heard = max(habit.last, step), now
        habit.strength = max(habit.strength, group.strength)
        if habit.severity:
            add_node(habit.evidence, group.signals[0].node)
            return []
        return self._publish(habit, Group([Clue(self._habits.signal(group))]), [], activity)

    def _assign(self, step: int, now: int, clues: list[Clue]) -> list[tuple[Incident, Group]]:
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
            allowance = self._routines.allowance(
                {clue.subject for clue in group.clues}, lead.kind == "drop", step
            )
            name = lead.node.id if lead.node else ""
            self._open.append(
                Incident(self._key(step, now), step, step, allowance, name, lead.kind)
            )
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
        number = self._routines.started_in(step) + sum(old.start == step for old in self._open)
        may_be_forgotten = step < now and self._routines.is_full
        return f"{step}.{number}.{now}" if may_be_forgotten else f"{step}.{number}"

    def _publish(
        self, incident: Incident, group: Group, context: list[Signal], activity: Activity | None
    ) -> list[Change]:
        rises = incident.severity is None or (incident.severity == "warning" and group.critical)
        if not rises or incident.strength <= incident.allowance:
            return []
        lead = group.signals[0]
        incident.severity = "critical" if group.critical else "warning"
        incident.kind, incident.summary = lead.kind, lead.text
        incident.name, incident.side = lead.node or ("", None)
        incident.evidence = evidence_of(group, context, activity, self._history.kind == "bipartite")
        moved = next((signal.watched for signal in group.signals if signal.watched), None)
        return [incident.change("firing", lead.text, moved)]

    def resolve(self, step: int) -> list[Change]:
        """End the incidents that have been quiet for long enough by `step`."""
        changes = []
        for incident in [old for old in self._open if step >= self._due(old)]:
            steps = incident.last - incident.start + 1
            # What lasts for hours is learnt, and the reader must not take that for its end.
            may_go_on = incident.is_slow or steps >= (PATIENCE - 1) * self._clock.period_steps
            how = "Over, or now taken as usual" if may_go_on else "No longer unusual"
            changes += self._end(incident, f"{how}, after {self._clock.duration(steps)}")
        return changes

    def _due(self, incident: Incident) -> int:
        if incident.kind == habits.KIND:
            return incident.quiet_since + self._habits.quiet
        patience = self._clock.slow_steps // 4 if incident.is_slow else 0
        return incident.quiet_since + max(self._quiet, patience)

    def _end(self, incident: Incident, why: str) -> list[Change]:
        self._open.remove(incident)
        self._ended = [*self._ended[1 - MAX_ENDED :], replace(incident, evidence={})]
        is_drop = incident.kind == "drop"
        self._routines.note(incident.name, is_drop, incident.start, incident.strength)
        if incident.severity is None:
            return []
        return [incident.change("resolved", f"{why}: {incident.summary}")]

    def state(self) -> State:
        return {
            "open": list(map(asdict, self._open)),
            "ended": list(map(asdict, self._ended)),
            "routines": self._routines.state(),
            "expectations": self.expectations.state(),
            "habits": self._habits.state(),
        }

    def restore(self, state: State) -> None:
        self._open = [Incident(**fields) for fields in state["open"]]
        self._ended = [Incident(**fields) for fields in state.get("ended", [])]
        self._routines.restore(state["routines"])
        self.expectations.restore(state.get("expectations", {}))
        self._habits.restore(state.get("habits", {"pages": []}))
