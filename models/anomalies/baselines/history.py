"""Sets a step's edges beside what is remembered of their nodes and pairs."""

from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.baselines import wording
from graphtide.models.anomalies.baselines.churn import Churn
from graphtide.models.anomalies.baselines.clock import Clock
from graphtide.models.anomalies.baselines.ends import SOURCE, TARGET, Ends
from graphtide.models.anomalies.baselines.kernels.history import (
    fill_pair_keys,
    serials_in,
    sum_by_end,
)
from graphtide.models.anomalies.baselines.kernels.roster import EXPERIENCE, SERIAL
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.anomalies.baselines.tide import Tide
from graphtide.models.anomalies.baselines.weights import EdgeWeights
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import HEAVIEST
from graphtide.models.graph.id_table import among
from graphtide.models.graph.view import Kind, Node
from graphtide.models.state import State

__all__ = ["SOURCE", "TARGET", "Activity", "History"]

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

    def by_end(self, values: Floats) -> Floats:
        """Sums a value for each row into one for each end."""
        totals = np.zeros(len(self.ends.members))
        sum_by_end(values, self.ends_of, totals)
        return totals


class History:
    def __init__(self, kind: Kind, clock: Clock, unit_name: str | None = None) -> None:
        self.kind, self.clock, self.unit_name = kind, clock, unit_name
        self.ends = Ends(clock)
        self.pairs = Roster(clock)
        self._weights = EdgeWeights(clock)
        self._tide = Tide(clock)
        self.churn = Churn(clock)

    @property
    def typical_weight(self) -> float:
        return self._weights.unit

    def observe(self, edges: StepEdges, late: bool) -> Activity:
        ends = self.ends.visit_edges(edges, SOURCE if self.kind == "undirected" else TARGET)
        ends_of, keys = ends.places.reshape(2, -1), np.empty(len(edges.weights), np.int64)
        fill_pair_keys(ends.members, ends_of, keys)
        pairs = self.pairs.visit(keys, edges.step)
        weights = np.minimum(edges.weights, HEAVIEST)
        if not self._weights.samples:  # the first step has only itself to go by
            self._weights.learn(weights, edges.counts, pairs.members)
        unit, heavy = self._weights.unit, self._weights.heavy
        if not late:
            self._tide.measure(weights, pairs.members, ends_of, len(ends), unit)
        return Activity(edges, weights, pairs, ends, ends_of, unit, heavy, self._tide.by_span, late)

    def learn(self, activity: Activity, nodes: int, edges: int) -> Ints | None:
        """Remember the step, in room that suits a graph with so many nodes and edges.

        If ends were forgotten, it returns the old slots of those that are left.
        """
        if activity.ends.any_flagged:
            marks = (activity.ends.members[name] for name in ("flagged", "alarming"))
            activity.pairs.flag(*(np.logical_or(*mark[activity.ends_of]) for mark in marks))
        self.pairs.learn(activity.pairs, min(max(edges, ROOM[0]), ROOM[1]))
        self._weights.learn(activity.weights, activity.edges.counts, activity.pairs.members)
        self.churn.learn(activity.pairs.members, activity.ends.members, activity.ends_of)
        return self.ends.learn(activity.ends, min(max(2 * nodes, ROOM[0]), ROOM[1]))

    def forget(self, name: str) -> Ints:
        """That id's ends and their pairs. Returns the old slots of the ends that are left."""
        is_its = among(self.ends.ids(np.arange(len(self.ends.facts))), [name])
        serials = self.ends.facts[is_its, SERIAL]
        in_pair = np.isin(serials_in(self.pairs.keys[: len(self.pairs.facts)]), serials)
        self.pairs.keep(np.flatnonzero(~in_pair.any(axis=0)))
        self.ends.keep(survivors := np.flatnonzero(~is_its))
        return survivors

    def node(self, slot: int) -> Node:
        return self.node_in(self.ends.id(slot), self.ends.role(slot))

    def is_known_in_other_role(self, slot: int) -> bool:
        [twin] = self.ends.twins(np.array([slot]))
        return bool(self.kind == "directed" and twin >= 0 and self.ends.facts[twin, EXPERIENCE])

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

    def state(self) -> State:
        return {
            "ends": self.ends.state(),
            "pairs": self.pairs.state(),
            "weights": self._weights.state(),
            "churn": self.churn.state(),
            **self._tide.state(),
        }

    def restore(self, state: State) -> None:
        self.ends.restore(state["ends"])
        self.pairs.restore(state["pairs"])
        self._weights.restore(state["weights"])
        self._tide.restore(state)
        if "churn" in state:  # format 1 has none
            self.churn.restore(state["churn"])
