"""What ranking asks of one side's scores. Few of its questions need every score."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints, Ints32
from graphtide.models.proximity import ranking


class Seat(NamedTuple):
    """Where the graph keeps a node."""

    side: int
    slot: int


Origin = Seat | None  # where a walk starts; None for every node, which gives centrality


class Listed(NamedTuple):
    """Some nodes of a side."""

    slots: Ints32
    scores: Floats

    def leaders(self, count: int, least: float) -> "Listed":
        best = self._only(ranking.contenders(self.scores, count))
        return best._only(best.scores >= least)

    def around(self, score: float) -> tuple[int, "Listed"]:
        above = self.scores > score + ranking.margin(score)
        near = (self.scores >= score - ranking.margin(score)) & ~above
        return int(np.count_nonzero(above)), self._only(near.nonzero()[0])

    def without(self, slot: int) -> "Listed":
        return self._only(self.slots != slot)

    def _only(self, which: Ints | Bools) -> "Listed":
        return Listed(self.slots[which], self.scores[which])


class SideScores(Protocol):
    def of(self, slot: int) -> float: ...

    def leaders(self, count: int, least: float) -> Listed:
        """The best few and all that may tie with them, but none that scores under `least`."""

    def around(self, score: float) -> tuple[int, Listed]:
        """How many nodes rank above this score, and those that tie with it."""

    def by_slot(self) -> Floats:
        """0 in a free slot."""


class Order(NamedTuple):
    """The nodes of a side, in some order."""

    slots: Ints32
    places: Ints32  # by slot

    @classmethod
    def of(cls, present: Bools) -> Self:
        return cls(present.nonzero()[0].astype(np.int32), present.cumsum(dtype=np.int32) - 1)


class AllScores:
    """A score for every node, in the given order."""

    def __init__(self, order: Order, scores: Floats) -> None:
        self._places, self._all = order.places, Listed(order.slots, scores)

    def of(self, slot: int) -> float:
        return float(self._all.scores[self._places[slot]])

    def leaders(self, count: int, least: float) -> Listed:
        return self._all.leaders(count, least)

    def around(self, score: float) -> tuple[int, Listed]:
        return self._all.around(score)

    def by_slot(self) -> Floats:
        scores = np.zeros(len(self._places))
        scores[self._all.slots] = self._all.scores
        return scores


def as_row(sides: list[SideScores]) -> Floats:
    """Numbered as by `Graph.number`."""
    return np.concatenate([side.by_slot() for side in sides])
