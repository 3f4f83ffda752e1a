"""Sets a step's edges beside what is remembered of their nodes, their pairs and their graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphtide.models.anomalies.age import STEP, Age
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction, StepErrors
from graphtide.models.anomalies.graph_wide import Churn, EdgeWeights, GraphFactor
from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.anomalies.slots import SOURCE, TARGET, Ends, Rows, SlotTable
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.threads import side_by_side
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import HEAVIEST, Graph
from graphtide.models.graph.id_table import among
from graphtide.models.graph.pairs import pack
from graphtide.models.graph.view import Node
from graphtide.models.state import State, Stateful, Stored

LEAST_ROOM = 16_384  # however small the graph, so many ends and pairs are remembered
_MIXER = 0x1E37_79B1


@dataclass
class Activity:
    """One step, as features and patterns see it. In an undirected graph every end is a source."""

    history: "History"
    edges: StepEdges
    weights: Floats
    pairs: Rows  # one for each of the edges
    ends: Rows
    ends_of: Ints  # 2 x pairs: where each one's source and target are in `ends`
    typical: float  # the weight of a typical edge
    heavy: float  # and of one so heavy that few in a day are heavier
    factors: Floats  # by span: how many times its usual high the whole graph is
    surprise: float  # what being new says of a node in this graph, from 0 to 1
    errors: StepErrors | None  # Colibri's. It needs the whole step, so late edges have none.
    is_late: bool  # the step has closed, and these are only the edges that missed it

    def by_end(self, values: Floats) -> Floats:
        """Sums a value for each pair into one for each end. Likewise each row of a matrix."""
        totals = np.zeros((*values.shape[:-1], len(self.ends)))
        rows = values.reshape(-1, len(self.pairs))
        _sum_by_end(rows, self.ends_of, totals.reshape(len(rows), -1))
        return totals

    @cached_property
    def counts_by_end(self) -> Floats:
        return self.by_end(self.edges.counts.astype(np.float64))

    @cached_property
    def errors_by_end(self) -> Floats:
        by_end = np.zeros(len(self.ends))
        if self.errors:
            by_end[self.ends_of] = self.errors.by_pair
        return by_end

    @cached_property
    def fresh(self) -> Floats:
        """By span and pair, what has leaked since its last edge. Added to a sum, it counts once."""
        fresh: Floats = np.subtract(1, self.pairs["retained"].T, order="C")
        fresh[STEP] = ~self.pairs["is_repeat"]
        return fresh

    def blame_pairs(self) -> None:
        """A pair is no more ordinary than either of its ends."""
        if np.count_nonzero(verdicts := self.ends["verdict"]):
            self.pairs["verdict"] = np.max([self.pairs["verdict"], *verdicts[self.ends_of]], axis=0)

    def node_at(self, end: int) -> Node:
        return self.history.node(self.ends["slot"][end])

    def pair_at(self, row: int) -> tuple[Node, Node]:
        source, target = self.ends_of[:, row].tolist()
        return self.node_at(source), self.node_at(target)


class History(Stateful):
    age: Stored[Age]
    ends: Stored[Ends]
    pairs: Stored[SlotTable]
    _weights: Stored[EdgeWeights]
    _factor: Stored[GraphFactor]
    _churn: Stored[Churn]
    _colibri: Stored[Reconstruction | None] = None
    _samples: Stored[int]  # Colibri's

    def __init__(self, graph: Graph, step_seconds: float, tuning: Tuning) -> None:
        self.graph, self.kind, self.unit_name = graph, graph.kind, tuning.unit
        self.calendar = Calendar(step_seconds, tuning.holidays, tuning.holiday_timezone)
        self.age = age = Age(self.calendar)
        self.ends, self.pairs = Ends(age), SlotTable(age)
        self._weights, self._factor, self._churn = EdgeWeights(age), GraphFactor(age), Churn(age)
        self._samples = tuning.reconstruction_samples
        if "reconstruction" in tuning.detectors:
            self._colibri = Reconstruction(self.kind, step_seconds, self._samples, tuning.seed)

    @property
    def typical_weight(self) -> float:
        return self._weights.typical

    @property
    def latest_errors(self) -> StepErrors | None:
        return self._colibri.latest if self._colibri else None

    def observe(self, edges: StepEdges, is_late: bool = False) -> Activity:
        if not is_late:
            self.age.tick(edges.step)
        active, errors = side_by_side(
            lambda: self._activate(edges),
            lambda: self._colibri.update(edges) if self._colibri and not is_late else None,
            len(edges),
        )
        (ends, ends_of, pairs), weights = active, np.minimum(edges.weights, HEAVIEST)
        if not self._weights.samples:  # the first step has only itself to go by
            self._weights.learn(weights, edges.counts, pairs)
        typical, heavy = self._weights.typical, self._weights.heavy
        if not is_late:
            self._factor.measure(weights, pairs, ends_of, len(ends), typical)
        return Activity(
            self, edges, weights, pairs, ends, ends_of, typical, heavy, self._factor.by_span,
            self._churn.surprise, errors, is_late,
        )  # fmt: skip

    def learn(self, activity: Activity) -> None:
        self._weights.learn(activity.weights, activity.edges.counts, activity.pairs)
        self._churn.learn(activity.pairs, activity.ends, activity.ends_of)

    def make_room(self) -> Ints | None:
        """Forget some of what has left the graph, once the tables are twice the graph's size.

        If ends were forgotten, it returns the old slots of those that are left.
        """
        if room := _room_when_full(len(self.pairs), self.graph.edge_count):
            slots = self.ends.with_serials(np.array(_serials_in(self.pairs.keys)))
            keys = pack(*np.append(self._places_in_graph(), -1)[slots])
            self.pairs.keep_best(room, self.graph.totals.pairs.weights_of(keys) > 0)
        if room := _room_when_full(len(self.ends), 2 * self.graph.node_count):
            return self.ends.keep_best(room, self._places_in_graph() >= 0)
        return None

    def forget(self, name: str) -> Ints:
        """That id's ends and their pairs. Returns the old slots of the ends that are left."""
        if self._colibri:
            self._colibri.forget(name)
        is_its = among(self.ends.ids(slice(None)), [name])
        in_pair = np.isin(_serials_in(self.pairs.keys), self.ends.facts["serial"][is_its])
        self.pairs.keep(np.flatnonzero(~in_pair.any(axis=0)))
        self.ends.keep(survivors := np.flatnonzero(~is_its))
        return survivors

    def node(self, slot: int) -> Node:
        if self.kind != "bipartite":
            return Node(self.ends.id(slot))
        return Node(self.ends.id(slot), "source" if self.ends.role(slot) == SOURCE else "target")

    def is_known_in_other_role(self, slot: int) -> bool:
        [twin] = self.ends.twins(np.array([slot]))
        return bool(self.kind == "directed" and twin >= 0 and self.ends.facts[twin]["experience"])

    def outdated(self, state: State) -> set[str]:
        """The detectors whose stored baselines no longer hold, under the present tuning."""
        # A smaller sample explains less, so every error would pass for news.
        return {"reconstruction"} if self._samples < state["samples"] else set()

    def restore(self, state: State) -> None:
        super().restore(state | {"samples": self._samples})

    def _activate(self, edges: StepEdges) -> tuple[Rows, Ints, Rows]:
        target_role = SOURCE if self.kind == "undirected" else TARGET
        ends, ends_of = self.ends.activate_edges(edges, target_role)
        _fill_pair_keys(ends, ends_of, keys := np.empty(len(edges), np.int64))
        return ends, ends_of, self.pairs.activate(keys, edges.step)

    def _places_in_graph(self) -> Ints:
        """By end, its node's slot there, or -1."""
        ids, is_source = self.ends.ids(slice(None)), self.ends.facts["role"] == SOURCE
        return np.where(is_source, self.graph.sources.find(ids), self.graph.targets.find(ids))


@subroutine
def pair_key(source: int, target: int) -> int:
    """From the serials of the two ends. The keys are stored, so the mixture must stay."""
    source, target = source & 0x7FFF_FFFF, target & 0x7FFF_FFFF
    return source << 32 | (target + source * _MIXER) & 0xFFFF_FFFF


def _room_when_full(remembered: int, in_graph: int) -> int:
    """How many to keep, once there are twice as many as the graph holds. Until then, 0."""
    return max(3 * in_graph // 2, LEAST_ROOM) if remembered > 2 * max(in_graph, LEAST_ROOM) else 0


def _serials_in(pair_keys: Ints) -> tuple[Ints, Ints]:
    sources = pair_keys >> 32
    return sources, (pair_keys - sources * _MIXER) & 0xFFFF_FFFF


@kernel
def _fill_pair_keys(ends: Rows, ends_of: Matrix[Ints], keys: Written[Ints]) -> None:
    for row in range(len(keys)):
        keys[row] = pair_key(ends[ends_of[0, row]]["serial"], ends[ends_of[1, row]]["serial"])


@kernel
def _sum_by_end(
    values: Matrix[Floats], ends_of: Matrix[Ints], totals: Written[Matrix[Floats]]
) -> None:
    for row in range(len(values)):
        for pair, value in enumerate(values[row]):
            totals[row, ends_of[0, pair]] += value
            totals[row, ends_of[1, pair]] += value
