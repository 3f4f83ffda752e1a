"""Proximity from times, at any scale: Alg. 18 and 20 of Tong's thesis (CMU-ML-09-112)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from graphtide.models.arrays import Floats, Ints, ratio
from graphtide.models.explanations.timeline.events import Events
from graphtide.models.stopping import check_stop

MAX_TIMES = 2048
BLOCK = 32  # times solved together, so that no matrix of all times by all entities is held


class EventWalk:
    """A walk over events, entities and attributes, which ends when it reaches a time.

    At each node it picks one of the types linked to that node, then an instance. No event links to
    an event, so they are eliminated exactly, and only entities and attributes are iterated on.
    """

    def __init__(self, events: Events, damping: float, tolerance: float) -> None:
        self.damping, self._tolerance = damping, tolerance
        sizes = [len(link.ids) for link in events.types.values()]
        starts = np.cumsum([0, *sizes]).tolist()
        self.spans = {name: slice(*starts[i : i + 2]) for i, name in enumerate(events.types)}
        place = {name: i for i, name in enumerate(events.types)}
        outward = [csr_array((len(events.times), size)) for size in sizes]
        inward = [block.T for block in outward]
        among = [[csr_array((rows, columns)) for columns in sizes] for rows in sizes]
        for name, link in events.types.items():
            i = place[name]
            if link.of is None:
                outward[i] = _stochastic(link.matrix)
                inward[i] = _stochastic(csr_array(link.matrix.T * events.weights))
            else:
                among[place[link.of]][i] = _stochastic(link.matrix)
                among[i][place[link.of]] = _stochastic(csr_array(link.matrix.T))
        to_nodes = block_array([outward], format="csr")
        to_events = block_array([[block] for block in inward], format="csr")
        onward = block_array(among, format="csr")
        # Each block's rows sum to 1, so a row's sum counts the types that it links to.
        self.to_time = damping / (1 + to_nodes.sum(axis=1))
        per_type = diags_array(ratio(damping, to_events.sum(axis=1) + onward.sum(axis=1)))
        self.to_nodes = csr_array(diags_array(self.to_time) @ to_nodes)
        self.to_events = csr_array(per_type @ to_events)
        steps = csr_array((per_type @ onward + self.to_events @ self.to_nodes).T)
        # Going straight back to the node just left is a geometric series, summed here at once.
        self._stays = 1 / (1 - steps.diagonal())
        self._onward = csr_array(diags_array(self._stays) @ (steps - diags_array(steps.diagonal())))

    def visits(self, arrivals: Floats) -> Floats:
        """Discounted visits to each entity and attribute, for each column of first arrivals."""
        total: Floats = np.multiply(arrivals, self._stays[:, None], order="C")
        moving = total
        enough = self._tolerance * total.sum()
        while moving.sum() > enough:
            check_stop()
            moving = self._onward @ moving
            total += moving
        return total


@dataclass(frozen=True)
class Scale:
    """The times that hold an event, at one width, and how a walk passes between them."""

    walk: EventWalk
    width: int
    times: Ints  # the start of each, in the events' unit
    volumes: Floats  # the weight of its events: h in the thesis
    counts: Ints
    passages: Floats  # Λ′: the discounted chance that j is the next time reached from i
    bounces: Floats  # the part of its diagonal that turns back at the first event
    arrivals: csr_array  # the discounted chance of each first entity, by time

    @classmethod
    def finest(
        cls, events: Events, width: int = 1, damping: float = 0.95, tolerance: float = 1e-4
    ) -> "Scale":
        """Alg. 18, with times gathered into spans of `width`.

        A walk is followed until less than `tolerance` of it is still under way.
        """
        if not len(events.times):
            raise ValueError("there are no events to make a timeline from")
        if not 0 < damping < 1:
            raise ValueError(f"damping must be between 0 and 1, not {damping}")
        times, time_of = np.unique(events.times // width * width, return_inverse=True)
        if len(times) > MAX_TIMES:
            raise ValueError(
                f"the events span {len(times):,} times at this scale, "
                f"and at most {MAX_TIMES:,} can be compared; choose a coarser scale"
            )
        walk = EventWalk(events, damping, tolerance)
        members = _membership(time_of)
        leaving = damping * _stochastic(csr_array(members.T * events.weights))
        arrivals = csr_array(leaving @ walk.to_nodes)
        returns = csr_array((walk.to_events @ (diags_array(walk.to_time) @ members)).T)
        bounces = leaving @ walk.to_time
        passages = np.diag(bounces)
        for start in range(0, len(times), BLOCK):
            block = slice(start, start + BLOCK)
            passages[block] += (returns @ walk.visits(arrivals[block].T.toarray(order="C"))).T
        volumes, counts = members.T @ events.weights, np.bincount(time_of)
        return cls(walk, width, times, volumes, counts, passages, bounces, arrivals)

    def coarser(self, width: int) -> "Scale":
        """Alg. 20 (MT3): exactly what `finest` gives for this width, without walking again."""
        if width % self.width:
            raise ValueError("each coarser scale must be a multiple of the finest")
        times, group_of = np.unique(self.times // width * width, return_inverse=True)
        T2 = _membership(group_of)
        T1 = _stochastic(csr_array(T2.T * self.volumes))
        return Scale(
            self.walk,
            width,
            times,
            T2.T @ self.volumes,
            np.bincount(group_of, self.counts).astype(np.int64),
            T1 @ self.passages @ T2,
            T1 @ self.bounces,
            csr_array(T1 @ self.arrivals),
        )

    def time_proximity(self) -> Floats:
        """Row i is the proximity from time i to each time: the transpose of ttP."""
        return (1 - self.walk.damping) * np.linalg.inv(np.eye(len(self.times)) - self.passages)

    def node_proximity(self, starts: Floats) -> Floats:
        """For each row of weights on times, the proximity to each entity and attribute (toP)."""
        return self.walk.visits(self.arrivals.T @ (starts @ self.time_proximity()).T).T

    def isolation(self) -> Floats:
        """Of the walks from a time that reach an entity, the share that next reach that time."""
        away = self.passages.sum(axis=1) - self.bounces
        return np.clip(ratio(self.passages.diagonal() - self.bounces, away), 0, 1)


def _stochastic(matrix: csr_array) -> csr_array:
    return csr_array(diags_array(ratio(1.0, matrix.sum(axis=1))) @ matrix)


def _membership(groups: Ints) -> csr_array:
    return csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
