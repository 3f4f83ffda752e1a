"""Chooses how to answer, by estimated cost. It never reads a clock, so a run can be repeated.

Costs are in nanoseconds of one core, as fitted on one machine. Only their ratios matter.
"""

import math
from dataclasses import dataclass
from typing import Literal

from graphtide.models.compiling.lanes import WIDTH
from graphtide.models.proximity.core.inverse import HELD_RANK, held_rank

# `single`, `batch` and `rebuild` make the core matrix exact. `stale` leaves it as it is, to
# precondition conjugate gradients. `sparse` does without it.
Method = Literal["single", "batch", "rebuild", "stale", "sparse"]

_FLOP = 0.027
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
        self._products = 20.0  # that a sparse solve takes
        self._regret: float | None = None

    def observe(self, products: float) -> None:
        """A sparse solve took so many products by S."""
        if products > 1:  # or nothing had changed, which says nothing of the next solve
            self._products += (products - self._products) / 2

    def choose(self, problem: Problem) -> Method:
        iterations: dict[Method, float] = {"sparse": self._sparse(problem)}
        if problem.backlog is not None:
            iterations["stale"] = self._stale(problem, problem.backlog)
        updates = _updates(problem, problem.backlog, problem.rank)
        rent = min(iterations, key=iterations.__getitem__)
        buy = cheapest_update(problem)
        if self._regret is None:
            saving = iterations[rent] - _carrying(problem, 0) if problem.backlog is None else 0.0
            self._regret = _FIRST_CREDIT * max(saving, 0.0)
        longest = max(_LONGEST_PAUSE, 2 * iterations[rent])
        if updates[buy] <= min(iterations[rent] + self._regret, longest):
            self._regret = 0.0
            return buy
        rank = min(2 * problem.recent, problem.core_size)
        had_it_been_exact = min(
            self._stale(problem, problem.recent), *_updates(problem, problem.recent, rank).values()
        )
        self._regret = max(self._regret + iterations[rent] - had_it_been_exact, 0.0)
        return rent

    def _sparse(self, problem: Problem) -> float:
        return _solving(problem, self._products * (1.7 * problem.edges + 15 * problem.core_size))

    def _stale(self, problem: Problem, changes: int) -> float:
        share = min(changes / problem.edges, 1.0)
        iterations = self._products * (0.25 + 0.7 * math.pow(share, 0.2))
        each = 70_000 + _by_core(problem) + 8 * share * problem.two_hop_paths
        return _preparing(changes) + _solving(problem, iterations * each)


def cheapest_update(problem: Problem) -> Method:
    costs = _updates(problem, problem.backlog, problem.rank)
    return min(costs, key=costs.__getitem__)


def _updates(problem: Problem, changes: int | None, rank: int) -> dict[Method, float]:
    """Each way to an exact core, with the answer that follows."""
    costs: dict[Method, float] = {"rebuild": _rebuild(problem) + _checking(problem)}
    if changes is not None:
        costs["single"] = _single(problem, changes) + _carrying(problem, changes)
        costs["batch"] = _preparing(changes) + _batch(problem, rank) + _carrying(problem, changes)
    return costs


def _solving(problem: Problem, each_block: float) -> float:
    """Laying the edges out, and for each block of vectors its residuals and all its scores."""
    blocks = math.ceil(problem.origins / WIDTH)
    return 100_000 + 20 * problem.edges + blocks * (250_000 + 10 * problem.edges + each_block)


def _checking(problem: Problem) -> float:
    """An answer from an exact core by a pass over the edges, from which to carry on."""
    return _solving(problem, _by_core(problem)) + 300_000 + 20 * problem.edges


def _carrying(problem: Problem, changes: int) -> float:
    """The larger the change, the sooner the bound on the error calls for a check."""
    checks = min(0.01 + 5 * changes / problem.edges, 1.0)
    following = 150_000 + problem.core_size * (100 + 25 * problem.origins) + 1_000 * changes
    return following + checks * _checking(problem)


def _by_core(problem: Problem) -> float:
    return 20_000 + 1.3 * problem.core_size**2


def _preparing(changes: int) -> float:
    """The sparse matrices of a batch."""
    return 1_700_000 + 2_000 * changes


def _single(problem: Problem, changes: int) -> float:
    size, held = problem.core_size, held_rank(problem.core_size) / 2
    folding = size**2 * (2 * _FLOP + 3 / held)
    return 200_000 + changes * (4_000 + 0.35 * size * held + folding)


def _batch(problem: Problem, rank: int) -> float:
    size = problem.core_size
    gathering, woodbury = size * rank * (5 + 2 * rank * _FLOP), rank**2 * (80 + 12 * rank * _FLOP)
    mirroring = 1.5 * min(1.5 * rank / HELD_RANK, 1.0)
    folding = size**2 * (rank * _FLOP + mirroring) + rank * size * held_rank(size) * 0.06
    return 300_000 + gathering + woodbury + folding


def _rebuild(problem: Problem) -> float:
    size = problem.core_size
    forming = 1_200_000 + 40 * problem.edges + 15 * problem.two_hop_paths
    return forming + size**2 * (20 + size * _FLOP)
