"""Solves a walk's equations to a certified error, whatever shortcut proposes the answer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.lanes import Block, Lanes, exceeds, larger, load, new_block
from graphtide.models.proximity.solvers.base import Operator

Corrector = Callable[[Block, Floats], Floats]  # roughly solves for a residual, to within a norm


class Goal(NamedTuple):
    """When an iteration stops. Each lane stops by itself, so no answer depends on the others."""

    allowed: Block  # one row: the norm of each lane's residual
    by_peak: bool  # the ∞-norm, rather than the 1-norm
    iterations: int  # at most


class Equations(NamedTuple):
    """(D − A) y = b, where A D⁻¹ is a contraction in the norm of the residual."""

    residual: Operator  # b − (D − A) y, summed with care
    diagonal: Floats | float  # D, as a column
    norm: Operator  # of each column of a residual
    allowed: Operator  # the largest norm that will do, given the solution


def refine(
    equations: Equations,
    start: Block,
    correctors: Sequence[Corrector],
    opening: Corrector | None = None,
) -> tuple[Block, Floats]:
    """A solution whose true residual is within what is allowed, and the norm of that residual.

    The `opening` is used once, and then each corrector for as long as it helps. Plain iteration,
    which is slow but cannot fail, does the rest. It stops short only where rounding keeps the
    residual from shrinking.
    """
    residual_of, diagonal, norm, allowed = equations
    solution, residual = start, residual_of(start)
    error, goal = norm(residual), allowed(solution)
    for correct in [opening, *correctors] if opening else correctors:
        while (unmet := error > goal).any():
            with np.errstate(all="ignore"):  # a breakdown shows as a residual that is no better
                correction = correct(residual, 0.8 * goal)  # the rest is for rounding
                proposal = np.add(solution, correction, out=new_block(len(start)))
                remainder = residual_of(proposal)
                remaining = norm(remainder)
            stalled = unmet & ~(remaining < np.maximum(error / 4, goal))
            if (worse := ~(remaining <= error)).any():
                proposal[:, worse], remainder[:, worse] = solution[:, worse], residual[:, worse]
                remaining[worse] = error[worse]
            solution, residual, error, goal = proposal, remainder, remaining, allowed(proposal)
            if stalled.any() or correct is opening:
                break

    unmet = error > goal
    while unmet.any():
        for _ in range(8):
            solution = solution + residual / diagonal
            residual = residual_of(solution)
        previous, error = error, norm(residual)
        unmet &= (error > allowed(solution)) & (error < previous)
    return solution, error


def column_sums(values: Floats) -> Floats:
    """The 1-norm of each column."""
    _add_magnitudes(np.ascontiguousarray(values), sums := np.zeros(values.shape[1]))
    return sums


def column_peaks(values: Floats) -> Floats:
    """The ∞-norm of each column."""
    peaks: Floats = np.abs(values.T, order="C").max(axis=1, initial=0.0)
    return peaks


@kernel
def _add_magnitudes(values: Matrix[Floats], sums: Written[Floats]) -> None:
    for row in range(len(values)):
        for column in range(len(sums)):
            sums[column] += abs(values[row, column])


@subroutine
def norm_with(norm: Lanes, entry: Lanes, by_peak: bool) -> Lanes:
    return larger(norm, abs(entry)) if by_peak else norm + abs(entry)


@subroutine
def unmet(goal: Goal, norm: Lanes) -> tuple[Lanes, bool]:
    """1 in each lane that must go on, and whether any must. One that has broken down stops."""
    lanes = exceeds(norm, load(goal.allowed, 0))
    return lanes, lanes[0] + lanes[1] + lanes[2] + lanes[3] > 0
