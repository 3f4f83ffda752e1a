"""What every detector offers, and what it finds."""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from graphtide.models.anomalies.baselines.gauge import Reading
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.baselines.wording import usual_in_words, weight_in_words
from graphtide.models.anomalies.scale import figure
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
    watched: tuple[Node, Node | None] | None = None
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


def weight_signal(
    kind: str, history: History, activity: Activity, reading: Reading, which: str = ""
) -> Signal:
    """A node carried far more weight than usual. `which` says what part of it was measured."""
    end = reading.member
    node = history.end_of(activity, end)
    text = (
        f"{node.id} {history.verb(activity.ends.roles[end])} "
        f"{amount(reading.observed, history, activity)}{which} "
        f"in {history.clock.span(reading.steps)}; "
        f"{against_usual(reading, activity.ends.experience[end])}"
    )
    return Signal(kind, node, *reading.figures, text, end)


def against_pair(reading: Reading) -> str:
    if reading.usual:
        return f"the pair's usual high is {figure(reading.usual)}"
    return "the pair is new"


def against_usual(reading: Reading, experience: float) -> str:
    return usual_in_words(reading.usual, experience)
