"""Sets a step's edges beside what is remembered of their nodes and pairs."""

import math
from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.baselines import wording
from graphtide.models.anomalies.baselines.clock import DAY, RETAINED, SPANS, Clock
from graphtide.models.anomalies.baselines.peak import Peak
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.anomalies.baselines.weights import EdgeWeights
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import HEAVIEST
from graphtide.models.graph.view import Kind, Node
from graphtide.models.state import State

SOURCE, TARGET = 0, 1
ROOM = 16_384, 131_072  # the least and the most nodes, and pairs, that outlive a sweep


@dataclass(slots=True)
class Activity:
    """One step, as detectors see it. A row is a pair; an end is a node as a source or a target.

    In an undirected graph every end is a source.
    """

    edges: StepEdges
    weights: Floats
    pairs: Visit  # one for each row
    ends: Visit
    ends_of: Ints  # 2 x rows: where each row's source and target are in `ends`
    unit: float  # the weight of a typical edge
    heavy: float  # and of one so heavy that few in a day are heavier
    tide: Floats  # by span: how far the graph as a whole is above its usual high; at least 1
    late: bool  # the step has closed, and these are only the edges that missed it

    def pad(self, edges: int) -> float:
        """The weight of so many edges, one of them heavy."""
        return (edges - 1) * self.unit + self.heavy

    def by_end(self, values: Floats | Ints) -> Floats:
        """Sums a value for each row into one for each end."""
        both = np.concatenate((values, values))
        return np.bincount(self.ends_of.ravel(), both).astype(float, copy=False)


class History:
    def __init__(self, kind: Kind, clock: Clock, unit_name: str | None = None) -> None:
        self.kind, self.clock, self.unit_name = kind, clock, unit_name
        self.ends = Roster(clock, roles=2, key_type=object)
        self.pairs = Roster(clock, roles=1, key_type=np.int64)
        self._weights = EdgeWeights(clock)
        self._crowd = Peak(clock)
        self._tide = np.ones_like(SPANS)

    @property
    def typical_weight(self) -> float:
        return self._weights.unit

    def observe(self, edges: StepEdges, late: bool) -> Activity:
        target_role = SOURCE if self.kind == "undirected" else TARGET
        sources = self.ends.locate(edges.sources.texts(), SOURCE)
        targets = self.ends.locate(edges.targets.texts(), target_role)
        slots, places = _distinct(np.concatenate((sources, targets)), len(self.ends.keys))
        ends, ends_of = self.ends.visit(slots, edges.step, late), places.reshape(2, -1)
        pair_slots = self.pairs.locate(pair_keys(ends.serials[ends_of]), 0)
        pairs = self.pairs.visit(pair_slots, edges.step, late)
        weights = np.minimum(edges.weights, HEAVIEST)
        if not self._weights.samples:
            self._weights.learn(weights / edges.counts)  # the first step has only itself to go by
        unit, heavy = self._weights.unit, self._weights.heavy
        activity = Activity(edges, weights, pairs, ends, ends_of, unit, heavy, self._tide, late)
        if not late:
            activity.tide = self._tide = self._measure_tide(activity)
        return activity

    def learn(self, activity: Activity, nodes: int, edges: int) -> None:
        """Remember the step, in room that suits a graph with so many nodes and edges."""
        if activity.ends.flagged.any():
            activity.pairs.flagged |= activity.ends.flagged[activity.ends_of].any(axis=0)
        self.ends.learn(activity.ends, min(max(2 * nodes, ROOM[0]), ROOM[1]))
        self.pairs.learn(activity.pairs, min(max(edges, ROOM[0]), ROOM[1]))
        self._weights.learn((activity.weights / activity.edges.counts)[~activity.pairs.flagged])

    def node(self, slot: int) -> Node:
        return self.node_in(self.ends.keys[slot], self.ends.role(slot))

    def end_of(self, activity: Activity, end: int) -> Node:
        return self.node(activity.ends.slots[end])

    def pair_of(self, activity: Activity, row: int) -> tuple[Node, Node, int]:
        """A row's source and target, and the source's place among the step's ends."""
        source = self.node_in(activity.edges.sources[row], SOURCE)
        target = self.node_in(activity.edges.targets[row], TARGET)
        return source, target, int(activity.ends_of[SOURCE, row])

    def node_in(self, name: str, role: int) -> Node:
        if self.kind != "bipartite":
            return Node(name)
        return Node(name, "source" if role == SOURCE else "target")

    def verb(self, role: int) -> str:
        """What a node in this role does with edges."""
        return wording.verb(self.kind, role == SOURCE)

    def _measure_tide(self, activity: Activity) -> Floats:
        """When everyone is busier, as on a first morning, no one node is to blame.

        An attack must not pass for a tide. So only familiar pairs count, without the busiest
        source and target, and by their geometric mean.
        """
        usual = self._crowd.usual + 8 * activity.unit
        familiar = activity.pairs.experience > 0
        crowd = 0.0
        if activity.weights @ familiar > self._crowd.usual:
            load = activity.by_end(activity.weights * familiar)[activity.ends_of]
            familiar &= (load < load.max(axis=1, keepdims=True)).all(axis=0)
            if count := int(familiar.sum()):
                mean = np.log1p(activity.weights[familiar] / activity.unit).mean()
                crowd = count * math.expm1(mean) * activity.unit
        self._crowd.learn(crowd)
        rise = crowd / usual
        if self.clock.age <= DAY:
            rise *= max(rise / 2, 1)  # few pairs are familiar yet, so a steep rise is steeper still
        tide: Floats = np.maximum(1 + (self._tide - 1) * RETAINED, min(rise, 1e6))
        return tide

    def state(self) -> State:
        return {
            "ends": self.ends.state(),
            "pairs": self.pairs.state(),
            "weights": self._weights.state(),
            "crowd": self._crowd.state(),
            "tide": self._tide,
        }

    def restore(self, state: State) -> None:
        self.ends.restore(state["ends"])
        self.pairs.restore(state["pairs"])
        self._weights.restore(state["weights"])
        self._crowd.restore(state["crowd"])
        self._tide = state["tide"]


def pair_keys(serials: Floats) -> Ints:
    """From a row of the sources' serials and one of the targets'."""
    sources, targets = serials.astype(np.int64) & 0x7FFF_FFFF
    # A dict hashes the low bits first, so the source is mixed into them, reversibly.
    keys: Ints = sources << 32 | (targets + sources * 0x1E37_79B1) & 0xFFFF_FFFF
    return keys


def _distinct(slots: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct slots, and where each of the given ones is among them, without sorting."""
    scratch, places = np.empty(size, np.int64), np.arange(len(slots))
    scratch[slots] = places
    distinct = slots[scratch[slots] == places]
    scratch[distinct] = places[: len(distinct)]
    return distinct, scratch[slots]
