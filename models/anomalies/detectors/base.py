"""What every detector offers, and what it finds."""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from graphtide.models.anomalies.baselines.gauge import Reading
from graphtide.models.anomalies.baselines.history import SOURCE, Activity, History
from graphtide.models.anomalies.baselines.roster import Visit
from graphtide.models.anomalies.baselines.wording import Usual, reach_in_words, weight_in_words
from graphtide.models.arrays import Floats
from graphtide.models.graph.view import Node
from graphtide.models.state import Stateful


@dataclass(frozen=True, slots=True)
class Signal:
    """One unusual thing in one step."""

    kind: str
    node: Node | None  # None for the graph as a whole
    strength: float
    observed: float
    usual: float
    steps: int  # the span that `observed` covers
    text: str  # a sentence with both figures
    end: int | None = None  # the node's place in the step's ends, if its edges are to blame
    others: tuple[Node, ...] = ()  # nodes that are part of it, whatever the edges say
    path: tuple[tuple[Node, Node], ...] = ()  # its hops, from this step and earlier ones
    watched: tuple[Node, Node | None] | None = None
    is_slow: bool = False  # it took hours to add up, and the next like it may be an hour off
    may_page: bool = True  # otherwise it is a warning at any strength

    @property
    def critical(self) -> bool:
        return self.may_page and self.strength >= 1

    def as_warning(self) -> Self:
        return replace(self, may_page=False)

    def about(self, node: Node, other: Node | None) -> Self:
        return replace(self, watched=(node, other))


@dataclass(slots=True)
class Findings:
    signals: list[Signal] = field(default_factory=list)
    by_end: Floats | None = None  # the strength of each of the step's ends, however low
    highest: float = 0.0  # of those
    by_row: Floats | None = None
    hints: Floats | float = 0.0  # by row: too weak for an alert, but added to the edge's score


class Detector(Stateful, Protocol):
    def score(self, activity: Activity, floor: float) -> Findings:
        """Signals whose strength reaches `floor`, which is infinite during the warm-up."""
        ...


def amount(weight: float, history: History, activity: Activity) -> str:
    """A weight in words: in the user's unit, or as a number of edges where they all weigh 1."""
    return weight_in_words(weight, history.unit_name, activity.unit)


def end_signal(
    kind: str,
    history: History,
    activity: Activity,
    reading: Reading,
    deed: str,
    is_count: bool = True,
) -> Signal:
    """A node did far more than usual. `deed` says what, as in "sent 90 edges"."""
    end = reading.member
    node, usual = history.end_of(activity, end), _usual(reading, activity.ends, "it", is_count)
    if usual.is_new and history.is_known_in_other_role(activity.ends.slots[end]):
        usual = replace(usual, is_new=False)
    text = f"{node.id} {deed} in {history.clock.span(reading.steps)}; {usual}"
    return Signal(kind, node, *reading.figures, text, end, is_slow=reading.is_slow)


def weight_signal(
    kind: str, history: History, activity: Activity, reading: Reading, which: str = ""
) -> Signal:
    """`which` says what part of the node's weight was measured."""
    verb = history.verb(activity.ends.roles[reading.member])
    deed = f"{verb} {amount(reading.observed, history, activity)}{which}"
    return end_signal(kind, history, activity, reading, deed, activity.unit == 1)


def fan_signal(history: History, activity: Activity, reading: Reading, which: str = "") -> Signal:
    """`which` says what partners were counted. Over the slow span not all of those are."""
    is_source, is_partial = activity.ends.roles[reading.member] == SOURCE, bool(which)
    deed = reach_in_words(
        history.kind, is_source, reading.observed, which, at_least=is_partial and reading.is_slow
    )
    return end_signal("fan_out" if is_source else "fan_in", history, activity, reading, deed)


def pair_signal(
    kind: str,
    history: History,
    activity: Activity,
    reading: Reading,
    deed: str,
    is_count: bool = True,
) -> Signal:
    """Likewise a pair. `deed` stands between its ends, as in "sent 90 edges to"."""
    source, target, end = history.pair_of(activity, reading.member)
    usual = _usual(reading, activity.pairs, "the pair", is_count)
    text = f"{source.id} {deed} {target.id} in {history.clock.span(reading.steps)}; {usual}"
    return Signal(kind, source, *reading.figures, text, end, (target,), is_slow=reading.is_slow)


def _usual(reading: Reading, visit: Visit, who: str, is_count: bool) -> Usual:
    member = visit.members[reading.member]
    is_new = member["recent"] if reading.is_slow else not member["experience"]
    return Usual(reading.usual, who, is_new, is_count, reading.is_slow, reading.set_aside)
