"""Unfamiliar pairs, by proximity: a first edge between parts of the graph that lay far apart."""

import math
from functools import partial

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import rounded
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.anomalies.slots import SOURCE, Rows
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, kernel
from graphtide.models.graph.view import Node
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.state import Stored

FLOOR = 8.0  # a distance; about 1/256 of the usual chance
SETTLED = 4  # hours of experience before a node has a place in the graph
HEAVY = 4  # typical edges
LESSONS, PER_SOLVE = 240, 20  # it needs a dozen measurements, or many steps with none to make

# Work is counted in pairs. A step earns its own, and a solve spends them, so that solves stay a
# small and repeatable share of the whole. Only a heavy pair may draw on the reserve.
STEP_WORK, SOLVE_WORK, RESERVE = 300, 20_000, 4


class DistantPairs(Pattern):
    """Measures the heaviest new pair of a step, when it can afford to.

    The lift is the target's proximity from the source over its centrality: how much likelier a
    walk from this source is to be there than a walk from anywhere. Distance is about −log₂ lift.
    """

    reads_graph = True

    _thresholds: Stored[Thresholds]
    _credit: Stored[int] = 0
    _lessons: Stored[int] = 0

    def __init__(self, history: History, proximity: Proximity) -> None:
        super().__init__(history)
        self._proximity = proximity
        self._thresholds = Thresholds(history.age, 1, FLOOR, bulk=0.97)

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        price = SOLVE_WORK + 2 * self._proximity.graph.edge_count
        if self._lessons < LESSONS:
            price //= 4
        self._credit = min(self._credit + STEP_WORK + len(activity.pairs), RESERVE * price)
        if self._credit < price:
            return None
        row, weight = heaviest_new_pair(
            activity.weights, activity.pairs, activity.ends, activity.ends_of
        )
        spare = self._credit == RESERVE * price
        self._lessons += spare and not weight
        if not weight or not (spare or weight >= HEAVY * activity.typical):
            return None
        source, target = activity.pair_at(row)
        if (lift := self._lift(source, target)) is None:
            return None
        self._credit, self._lessons = self._credit - price, self._lessons + PER_SOLVE
        distance = math.log2(1 + 1 / (lift + 0.001))
        strength = distance / self._thresholds.observe(distance)
        if strength < floor or self._lessons < LESSONS:
            return None
        describe = partial(summaries.of_distant_pair, source, target, lift)
        end = activity.ends_of.item(SOURCE, row)
        signal = Signal("distant_pair", source, strength, lift, 1.0, 1, describe, end, (target,))
        return Findings([signal.as_warning()])

    def _lift(self, source: Node, target: Node) -> float | None:
        graph = self._proximity.graph
        if graph.number(source) is None or (number := graph.number(target)) is None:
            return None
        centrality, proximity = (float(s[number]) for s in self._proximity.scores([None, source]))
        lift = proximity / centrality if centrality > 0 else 0.0
        return rounded(lift) if lift >= 1e-3 else 0.0


@kernel
def heaviest_new_pair(
    weights: Floats, pairs: Rows, ends: Rows, ends_of: Matrix[Ints]
) -> tuple[int, float]:
    """Its row and weight, among pairs whose ends are settled; a weight of 0 if there is none."""
    best, heaviest = 0, 0.0
    for row, weight in enumerate(weights):
        least = min(ends[ends_of[0, row]]["experience"], ends[ends_of[1, row]]["experience"])
        if pairs[row]["elapsed"] == math.inf and least >= SETTLED and weight > heaviest:
            best, heaviest = row, weight
    return best, heaviest
