"""Chooses how to answer, by estimated cost. It never reads a clock, so a run can be repeated.

Costs are in nanoseconds of one core, as fitted on one machine. Only their ratios matter.
"""

import math
from dataclasses import dataclass
from typing import Literal

from graphtide.models.proximity.core.inverse import HELD_RANK

# `single`, `batch` and `rebuild` make the core matrix exact. `stale` leaves it as it is, to
# precondition conjugate gradients. `sparse` does without it.
Method = Literal["single", "batch", "rebuild", "stale", "sparse"]

_FLOP = 0.027
_PREPARING = 1_100_000  # the fixed cost of sparse matrices for a batch
_FIRST_CREDIT = 20  # answers; a first core is built if it pays for itself in so many
_LONGEST_PAUSE = 8e9  # a worker that is silent for much longer is taken for dead


@dataclass(frozen=True, slots=True)
class Problem:
    """The sizes that costs depend on."""

    edges: int
    core_size: int
    two_hop_paths: float  # between nodes of the core's side; forming S visits each
    origins: int  # how many score vectors are wanted
    recent: int  # pairs changed since the last answer
    backlog: int | None  # pairs changed since the core was exact; None without a core
    rank: int  # of the batch update for that backlog


class Planner:
    """Rent or buy: iterating is paid for at each answer, and an exact core helps the next too.

    So the planner adds up what it would have saved had the core been exact at each answer
    before, and brings the core up to date once that covers the price.
    """

    def __init__(self) -> None:
        self._products = 25.0  # that a sparse solve takes
        self._regret: float | None = None

    def observe(self, products: float) -> None:
        """A sparse solve took so many products by S."""
        if products > 1:  # or nothing had changed, which says nothing of the next solve
            self._products += (products - self._products) / 2

    def choose(self, problem: Problem) -> Method:
        iterations: dict[Method, float] = {"sparse": self._sparse(problem)}
        updates: dict[Method, float] = {"rebuild": _rebuild(problem)}
        if problem.backlog is not None:
            iterations["stale"] = self._stale(problem, problem.backlog)
            updates["single"] = _single(problem, problem.backlog)
            updates["batch"] = _batch(problem, problem.rank)
        rent, buy = (
            min(iterations, key=iterations.__getitem__),
            min(updates, key=updates.__getitem__),
        )
        exact = _by_s(problem, problem.edges) + _by_core(problem)
        saving = iterations[rent] - exact
        if self._regret is None:
            self._regret = _FIRST_CREDIT * max(saving, 0.0)
        if updates[buy] <= min(saving + self._regret, max(_LONGEST_PAUSE, 2 * iterations[rent])):
            self._regret = 0.0
            return buy
        had_it_been_exact = min(
            self._stale(problem, problem.recent), _single(problem, problem.recent) + exact
        )
        self._regret += max(iterations[rent] - had_it_been_exact, 0.0)
        return rent

    def _sparse(self, problem: Problem) -> float:
        return self._products * _by_s(problem, problem.edges)

    def _stale(self, problem: Problem, changes: int) -> float:
        share = min(changes / problem.edges, 1.0)
        iterations = self._products * (0.2 + 0.7 * math.pow(share, 0.2))
        each = _by_core(problem) + _by_s(problem, 2 * share * problem.two_hop_paths)
        return _PREPARING + 1_400 * changes + iterations * each + _by_s(problem, problem.edges)


def _by_s(problem: Problem, edges: float) -> float:
    """One iteration's product by a sparse matrix and its transpose."""
    return 60_000 + edges * (2.5 + 1.8 * problem.origins)


def _by_core(problem: Problem) -> float:
    return 20_000 + problem.core_size**2 * (0.45 + 0.055 * problem.origins)


def _fold(size: int, rank: int) -> float:
    """Passing corrections of this rank by those held back, and later folding them in."""
    mirroring = 1.5 * min(1.5 * rank / HELD_RANK, 1.0)
    return size**2 * (rank * _FLOP + mirroring) + rank * size * min(HELD_RANK, size / 2) * 0.12


def _single(problem: Problem, changes: int) -> float:
    return changes * (180_000 + _fold(problem.core_size, 2))


def _batch(problem: Problem, rank: int) -> float:
    size = problem.core_size
    gathering, woodbury = size * rank * (5 + 2 * rank * _FLOP), rank**2 * (80 + 12 * rank * _FLOP)
    return 1.5 * _PREPARING + gathering + woodbury + _fold(size, rank)


def _rebuild(problem: Problem) -> float:
    size = problem.core_size
    forming = 1_200_000 + 40 * problem.edges + 15 * problem.two_hop_paths
    return forming + size**2 * (20 + size * _FLOP)
