"""What every pattern offers. Each finds something that no one end or pair shows by itself."""

from collections.abc import Mapping, Sequence

from graphtide.models.anomalies.baselines import FeatureScores
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.muting import MutedEdges
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.arrays import Ints
from graphtide.models.proximity.standings import Standings
from graphtide.models.state import Stateful

ByFeature = Mapping[str, FeatureScores]  # by the feature's name


class Pattern(Stateful):
    """It gives the signals whose strength reaches `floor`, which is infinite during the warm-up."""

    reads_graph = False  # then it comes first, with no scores, before the graph takes the step
    rested_in: int | None = None  # the latest step, if a holiday explains what it found there

    def __init__(self, history: History) -> None:
        self._history, self._age, self._calendar = history, history.age, history.calendar

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        return None

    def find_in_empty(self, step: int, floor: float) -> list[Signal]:
        return []

    def find_in_standings(
        self, standings: Standings, muted: Sequence[MutedEdges], floor: float
    ) -> list[Signal]:
        """After the graph has taken the step, and only if someone has ranked its nodes."""
        return []

    def learn(self, activity: Activity) -> None:
        """Once every feature and pattern has given its verdicts."""

    def next_due(self) -> int | None:
        """The next step that it must see even if that is empty."""
        return None

    def renumber(self, survivors: Ints) -> None:
        """The ends in these slots now have the first slots, and the others are forgotten."""

    def forget(self, name: str) -> None:
        """For what it remembers by id, and not by slot."""

    def forget_standings(self) -> None:
        """The graph has changed through its settings, and not through its edges."""
