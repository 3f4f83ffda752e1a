"""Chooses how to answer, by estimated cost. It never reads a clock, so a run can be repeated.

Costs are in nanoseconds of one core, as fitted on one machine. Only their ratios matter.
"""

from dataclasses import dataclass
from typing import Literal

from graphtide.models.proximity.core.inverse import HELD_RANK

# `single`, `batch` and `rebuild` make the core matrix exact. `stale` leaves it as it is, to
# precondition conjugate gradients. `sparse` does without it.
Method = Literal["single", "batch", "rebuild", "stale", "sparse"]

_FLOP = 0.02
_FIRST_CREDIT = 20  # answers; a first core is built if it costs no more than so many sparse ones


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

    def observe(self, products: int) -> None:
        """A sparse solve took so many products by S."""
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
        if self._regret is None:
            self._regret = _FIRST_CREDIT * iterations["sparse"]
        exact = _by_s(problem) + _by_core(problem)
        if updates[buy] + exact <= iterations[rent] + self._regret:
            self._regret = 0.0
            return buy
        had_it_been_exact = min(
            self._stale(problem, problem.recent), _single(problem, problem.recent) + exact
        )
        self._regret += max(iterations[rent] - had_it_been_exact, 0.0)
        return rent

    def _sparse(self, problem: Problem) -> float:
        return self._products * _by_s(problem)

    def _stale(self, problem: Problem, changes: int) -> float:
        share = min(changes / problem.edges, 1.0)
        products = 4 + self._products * 0.6 * share**0.2
        return products * (_by_s(problem) + _by_core(problem))


def _by_s(problem: Problem) -> float:
    return 50_000 + problem.edges * (1.2 + 0.7 * problem.origins)


def _by_core(problem: Problem) -> float:
    return problem.core_size**2 * (0.4 + 0.03 * problem.origins)


def _fold(size: int, rank: int) -> float:
    mirrors = min(rank / HELD_RANK, 1.0)
    return size**2 * (rank * _FLOP + mirrors * 1.2) + rank * size * HELD_RANK * _FLOP * 2


def _single(problem: Problem, changes: int) -> float:
    return changes * (150_000 + _fold(problem.core_size, 2))


def _batch(problem: Problem, rank: int) -> float:
    size = problem.core_size
    small_matrices = 25 * rank**3 * _FLOP + 100 * rank**2
    return 500_000 + _fold(size, rank) + size * rank * (10 + 2 * rank * _FLOP) + small_matrices


def _rebuild(problem: Problem) -> float:
    size = problem.core_size
    forming = 40 * problem.edges + 10 * problem.two_hop_paths
    return 500_000 + forming + size**2 * 15 + size**3 * _FLOP
