"""Every reason to hold an alert back, in one ordered list.

A reason either screens a step's signals, before they are gathered into incidents, or gives an
incident an allowance: a strength up to which it is followed but not published.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from graphtide.models.anomalies.incidents.grouping import Group
from graphtide.models.anomalies.incidents.incident import Incident, Start
from graphtide.models.anomalies.muting import MutedEdges
from graphtide.models.anomalies.report import Reason, Suppressed
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.seasons import DAY, HOUR, MINUTE, WEEK, Calendar
from graphtide.models.anomalies.signals import Signal
from graphtide.models.state import Stateful, Stored

GROWTH = 3.0  # how many times stronger than before a routine, or what is expected, may be
MILD = 5.0  # a strength; a burst above it pages whatever came before
HABIT = "change_of_habit"  # a kind of incident
# Only more of what a node did before. Scans, rings, paths and beacons at many hosts are a worm.
_HABITUAL_KINDS = frozenset({"burst", "unfamiliar"})

Trait = tuple[str, str]  # a node's id, empty for the whole graph, and a kind of signal


class Scene(NamedTuple):
    """What a reason may look at."""

    step: int
    now: int  # later than `step` if its edges are late
    muted: list[MutedEdges]
    is_resting: bool  # on a holiday, or still quiet in the night after one
    open: list[Incident]
    ended: list[Incident]
    starts: list[Start]
    opened: set[str]  # the keys of the incidents that this step has begun
    suppressed: list[Suppressed]  # to which it adds what the user should be able to see


class Suppression(Stateful):
    reason: Reason  # if it gives allowances

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        return signals

    def allowance(self, incident: Incident, group: Group, scene: Scene) -> float | None:
        """A new one, now that the incident has absorbed these signals."""
        return None

    def forget(self, name: str) -> None:
        pass


class Holidays(Suppression):
    """A declared holiday may be quiet."""

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        if not scene.is_resting and not self._calendar.is_holiday(scene.step):
            return signals
        strength = max([signal.strength for signal in signals if signal.kind == "drop"], default=0)
        scene.suppressed.append(Suppressed("holiday", "", score_of(strength)))
        return [signal for signal in signals if signal.kind != "drop"]


class Mutes(Suppression):
    """No detector hears muted edges, but rankings and drops may still be about their nodes."""

    _NOTICEABLE = 0.1  # of the step's edges

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        for muted in scene.muted:
            edges, muting, rows, _ = muted
            count = int(edges.counts[rows].sum())
            if is_noticeable := rows.any() and count >= self._NOTICEABLE * edges.counts.sum():
                busiest = "" if muting.is_total else self._busiest(muted)
                scene.suppressed.append(Suppressed("muted", busiest, count))
            signals = [s for s in signals if not self._covers(muted, s, bool(is_noticeable))]
        return signals

    def _covers(self, muted: MutedEdges, signal: Signal, is_noticeable: bool) -> bool:
        edges, muting, rows, is_passing = muted
        # Edges that were heard until the mute began could be all that is missing.
        may_be_its_doing = is_passing and signal.kind == "drop"
        if signal.node is None:
            return muting.is_total or (may_be_its_doing and is_noticeable)
        name = signal.node.id
        return muting.covers(name) or (
            may_be_its_doing and name in {*edges.sources[rows], *edges.targets[rows]}
        )

    def _busiest(self, muted: MutedEdges) -> str:
        counts: Counter[str] = Counter()
        for ids in (muted.edges.sources[muted.rows], muted.edges.targets[muted.rows]):
            counts.update(ids[muted.muting.of(ids)].tolist())
        return counts.most_common(1)[0][0]


class Silences(Suppression):
    """Edges whose absence has been reported as a silence, or was muted, are no drop."""

    drops_from: Stored[int] = 0  # the first step that may be one

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        if scene.step >= self.drops_from:
            return signals
        return [signal for signal in signals if signal.kind != "drop"]


class Echoes(Suppression):
    """Rankings lag behind the edges, so a new leader repeats what an earlier incident has said."""

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        return [signal for signal in signals if not self._is_echo(signal, scene)]

    def _is_echo(self, signal: Signal, scene: Scene) -> bool:
        if signal.kind != "centrality_shift" or signal.may_page or signal.node is None:
            return False
        since = scene.step - max(self._calendar.steps_in(6 * HOUR), 6)
        return any(start.name == signal.node.id and start.step >= since for start in scene.starts)


class SideEffects(Suppression):
    """A node's attack makes the whole graph look odd, and moves everyone's standing."""

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        is_going_on = any(old.name and scene.step - old.last <= 1 for old in scene.open)
        if is_going_on or any(signal.node for signal in signals):
            signals = [
                s if s.node or s.kind in ("drop", "spread") else replace(s, is_context=True)
                for s in signals
            ]
        if any(signal.critical and signal.node and not signal.watched for signal in signals):
            signals = [signal.as_warning() if signal.watched else signal for signal in signals]
        return signals


class Aftershocks(Suppression):
    """A node's mild burst was not learnt, so for a day more of that activity only warns."""

    _GROWTH = 2.0

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        since = scene.step - self._calendar.steps_in(DAY)
        allowed = {
            old.name: self._GROWTH * old.strength
            for old in scene.ended
            if old.severity and old.kind in _HABITUAL_KINDS
            if 1 <= old.strength <= MILD and old.last >= since
        }
        return [
            signal.as_warning()
            if signal.node
            and (_is_burst(signal) or signal.kind == "persistent_source")
            and signal.strength <= allowed.get(signal.node.id, 0)
            else signal
            for signal in signals
        ]


class Routines(Suppression):
    """An event is routine once its node has had one at the same time on two earlier days."""

    reason = "routine"
    _MEMORY, _TOLERANCE = 3 * WEEK + DAY, 15 * MINUTE

    def allowance(self, incident: Incident, group: Group, scene: Scene) -> float | None:
        if incident.key not in scene.opened:
            return None
        names, calendar = {clue.subject for clue in group.clues}, self._calendar
        cycles: dict[int, float] = {}
        for name, was_drop, step, strength in scene.starts:
            if name in names and was_drop == (incident.kind == "drop"):
                count, miss = calendar.in_cycles(scene.step - step, calendar.cycle)
                is_recent = (scene.step - step) * calendar.step_seconds <= self._MEMORY
                if count and is_recent and miss <= self._TOLERANCE:
                    cycles[count] = max(cycles.get(count, 0.0), strength)
        return GROWTH * max(cycles.values()) if len(cycles) >= 2 else None


class Expectations(Suppression):
    """What the user has called harmless. It holds at any time of day, until it is withdrawn."""

    reason = "expected"
    _MOST = 500

    _by_label: Stored[dict[str, tuple[list[Trait], float]]]

    def __init__(self, calendar: Calendar) -> None:
        self._by_label = {}

    def add(self, label: str, traits: Iterable[Trait], strength: float) -> None:
        self._by_label[label] = sorted(set(traits)), strength
        if len(self._by_label) > self._MOST:
            del self._by_label[next(iter(self._by_label))]

    def withdraw(self, label: str) -> None:
        self._by_label.pop(label, None)

    def allowance(self, incident: Incident, group: Group, scene: Scene) -> float | None:
        """It goes by the node that the group would name."""
        lead = group.signals[0].node
        traits = {(c.subject, c.signal.kind) for c in group.clues if c.signal.node == lead}
        alike = (most for known, most in self._by_label.values() if not traits.isdisjoint(known))
        allowance = GROWTH * max(alike, default=0.0)
        return allowance if allowance > incident.allowance else None

    def forget(self, name: str) -> None:
        self._by_label = {
            label: ([trait for trait in traits if trait[0] != name], strength)
            for label, (traits, strength) in self._by_label.items()
        }


class Habits(Suppression):
    """Tells a change of habit from a run of attacks.

    When a new tool is rolled out, one known host after another begins the same mild bursts. The
    first of them page. From then on they are one incident of the whole graph.
    """

    reason = "habit"
    _PAGES = 2  # at unrelated nodes, before the next is taken for more of the same

    _pages: Stored[list[tuple[int, str, list[str]]]]  # the latest: step, node and all ids

    def __init__(self, calendar: Calendar) -> None:
        self._within, self._pages = max(calendar.steps_in(6 * HOUR), 3), []

    @property
    def paged(self) -> list[str]:
        return [name for _, name, _ in self._pages]

    def allowance(self, incident: Incident, group: Group, scene: Scene) -> float | None:
        is_ours = incident.reason == self.reason
        if incident.strength > MILD or not self._could_be_one(group):
            return 0.0 if is_ours and group.critical else None  # now it does something else
        is_allowed = incident.strength <= incident.allowance and not is_ours
        if is_allowed or incident.severity == "critical":
            return None
        is_set = group.critical and len(self._unrelated(group, scene.step)) >= self._PAGES
        return MILD if is_set or any(old.kind == HABIT for old in scene.open) else None

    def note_alert(self, group: Group, step: int) -> None:
        if group.critical and self._could_be_one(group):
            node = group.signals[0].node
            page = step, node.id if node else "", sorted(group.ids)
            self._pages = [*self._unrelated(group, step)[1 - self._PAGES :], page]

    def forget(self, name: str) -> None:
        self._pages = [
            (step, node, [each for each in ids if each != name])
            for step, node, ids in self._pages
            if node != name
        ]

    def _could_be_one(self, group: Group) -> bool:
        clues = [clue for clue in group.clues if clue.signal.critical] or group.clues
        return group.strength <= MILD and all(
            _is_burst(clue.signal) and clue.is_from_regulars for clue in clues
        )

    def _unrelated(self, group: Group, step: int) -> list[tuple[int, str, list[str]]]:
        recent = (page for page in self._pages if step - page[0] <= self._within)
        return [page for page in recent if group.ids.isdisjoint(page[2])]


class Suppressions(Stateful):
    silences: Stored[Silences]
    expectations: Stored[Expectations]
    habits: Stored[Habits]

    def __init__(self, calendar: Calendar) -> None:
        self.silences = Silences(calendar)
        self.expectations, self.habits = Expectations(calendar), Habits(calendar)
        self._in_order = [
            Holidays(calendar),
            Mutes(calendar),
            self.silences,
            Echoes(calendar),
            SideEffects(calendar),
            Aftershocks(calendar),
            Routines(calendar),
            self.expectations,
            self.habits,
        ]

    def screen(self, signals: list[Signal], scene: Scene) -> list[Signal]:
        """Without those that are dropped. Others may be made warnings, or mere context."""
        # The first two also tell of steps that gave no signal, since none could have come.
        for each in self._in_order if signals else self._in_order[:2]:
            signals = each.screen(signals, scene)
        return signals

    def review(self, incident: Incident, group: Group, scene: Scene) -> Reason | None:
        """Sets the incident's allowance. Returns the reason that has just given one, if any."""
        reason = None
        for each in self._in_order:
            if (allowance := each.allowance(incident, group, scene)) is not None:
                incident.allowance, incident.reason = allowance, each.reason
                reason = each.reason if allowance else None
        return reason

    def forget(self, name: str) -> None:
        for each in self._in_order:
            each.forget(name)


def _is_burst(signal: Signal) -> bool:
    return signal.kind in _HABITUAL_KINDS and not signal.is_slow
