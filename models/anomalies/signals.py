"""What scores and patterns find in one step, before it is gathered into incidents."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.baselines import FeatureScores, Reading
from graphtide.models.anomalies.features import Feature
from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.slots import SOURCE
from graphtide.models.arrays import Floats
from graphtide.models.graph.view import Node


@dataclass(frozen=True, slots=True)
class Signal:
    """One unusual thing in one step."""

    kind: str
    node: Node | None  # None for the graph as a whole
    strength: float
    observed: float
    usual: float
    steps: int  # the span that `observed` covers
    describe: Callable[[], str]  # a sentence with both figures; call it before the step is learnt
    end: int | None = None  # the node's place in the step's ends, if its edges are to blame
    others: tuple[Node, ...] = ()  # nodes that are part of it, whatever the edges say
    path: tuple[tuple[Node, Node], ...] = ()  # its hops, from this step and earlier ones
    watched: tuple[Node, Node | None] | None = None
    is_slow: bool = False  # it took hours to add up, and the next like it may be an hour off
    may_page: bool = True  # otherwise it is a warning at any strength
    is_context: bool = False  # it opens no incident, and is only evidence in those of others

    @property
    def critical(self) -> bool:
        return self.may_page and self.strength >= 1

    def as_warning(self) -> Self:
        return replace(self, may_page=False)


@dataclass(slots=True)
class Findings:
    """A pattern's, in one step."""

    signals: list[Signal] = field(default_factory=list)
    by_end: Floats | None = None  # the strength of each of the step's ends, however low
    highest: float = 0.0  # of those
    kind: str = ""  # of the alerts that they would raise
    by_pair: dict[str, Floats] = field(default_factory=dict)  # by kind


def signal_of(activity: Activity, feature: Feature, reading: Reading) -> Signal:
    """An end or a pair did far more than usual."""
    end, others = reading.row, tuple[Node, ...]()
    if feature.of == "pair":
        end, others = int(activity.ends_of[SOURCE, end]), activity.pair_at(end)[1:]
    kind = feature.kind or feature.detector
    if isinstance(kind, tuple):
        kind = kind[activity.ends["role"][end]]
    describe = partial(summaries.of_reading, activity, feature, reading)
    figures = reading.strength, reading.observed, reading.usual, reading.steps
    node = activity.node_at(end)
    return Signal(kind, node, *figures, describe, end, others, is_slow=reading.is_slow)


def signals_of(activity: Activity, scores: FeatureScores, floor: float) -> list[Signal]:
    return [signal_of(activity, scores.feature, reading) for reading in scores.readings(floor)]
