"""Unfamiliar pairs, by proximity: a first edge between parts of the graph that lay far apart."""

import math

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels.partners import heaviest_new_pair
from graphtide.models.anomalies.scale import figure, rounded
from graphtide.models.graph.view import Node
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.state import State

FLOOR = 8.0  # a distance; about 1/256 of the usual chance
SETTLED = 4  # periods of experience before a node has a place in the graph
HEAVY = 4  # typical edges
LESSONS, PER_SOLVE = 240, 20  # it needs a dozen measurements, or many steps with none to make

# Work is counted in rows. A step earns its own, and a solve spends them, so that solves stay a
# small and repeatable share of the whole. Only a heavy pair may draw on the reserve.
STEP_WORK, SOLVE_WORK, RESERVE = 300, 20_000, 4


class DistantPairs:
    """Measures the heaviest new pair of a step, when it can afford to.

    The lift is the target's proximity from the source over its centrality: how much likelier a
    walk from this source is to be there than a walk from anywhere. Distance is about −log₂ lift.
    """

    def __init__(self, history: History, proximity: Proximity) -> None:
        self._history, self._proximity = history, proximity
        self._calibration = Calibration(history.clock, 1, FLOOR, bulk=0.97)
        self._credit = self._lessons = 0

    def score(self, activity: Activity, floor: float) -> Findings:
        price = SOLVE_WORK + 2 * self._proximity.graph.edge_count
        if self._lessons < LESSONS:
            price //= 4
        self._credit = min(self._credit + STEP_WORK + len(activity.edges), RESERVE * price)
        if self._credit < price:
            return Findings()
        row, weight = heaviest_new_pair(
            activity.weights,
            activity.pairs.members,
            activity.ends.members,
            activity.ends_of,
            SETTLED,
        )
        spare = self._credit == RESERVE * price
        self._lessons += spare and not weight
        if not weight or not (spare or weight >= HEAVY * activity.unit):
            return Findings()
        source, target, end = self._history.pair_of(activity, row)
        if (lift := self._lift(source, target)) is None:
            return Findings()
        self._credit, self._lessons = self._credit - price, self._lessons + PER_SOLVE
        distance = math.log2(1 + 1 / (lift + 0.001))
        strength = distance / self._calibration.observe(distance)
        if strength < floor or self._lessons < LESSONS:
            return Findings()
        chance = f"{figure(1 / lift)} times less often than" if lift else "never, unlike"
        text = (
            f"{source.id} reached {target.id} for the first time, from far away: "
            f"a walk from {source.id} got there {chance} a walk from anywhere"
        )
        signal = Signal("distant_pair", source, strength, lift, 1.0, 1, text, end, (target,))
        return Findings([signal.as_warning()])

    def _lift(self, source: Node, target: Node) -> float | None:
        graph = self._proximity.graph
        if graph.number(source) is None or (number := graph.number(target)) is None:
            return None
        centrality, proximity = (float(s[number]) for s in self._proximity.scores([None, source]))
        lift = proximity / centrality if centrality > 0 else 0.0
        return rounded(lift) if lift >= 1e-3 else 0.0

    def state(self) -> State:
        return {
            "calibration": self._calibration.state(),
            "credit": self._credit,
            "lessons": self._lessons,
        }

    def restore(self, state: State) -> None:
        self._calibration.restore(state["calibration"])
        self._credit, self._lessons = state["credit"], state["lessons"]
