"""Solves a walk's equations to a certified error, whatever shortcut proposes the answer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.proximity.solvers.krylov import Done, Operator

Norm = Callable[[Floats], Floats]  # of each column
Corrector = Callable[[Floats, Done], Floats]  # roughly solves for a residual


class Equations(Protocol):
    """(D − A) y = b, where A D⁻¹ is a contraction in the norm of the residual."""

    @property
    def diagonal(self) -> Floats: ...

    def apply(self, values: Floats) -> Floats: ...


def refine(
    equations: Equations,
    rhs: Floats,
    start: Floats | None,
    correctors: list[Corrector],
    norm: Norm,
    allowed: Operator,
) -> Floats:
    """A solution whose true residual has at most the norm that `allowed` gives for it.

    Each corrector is used for as long as it helps. Plain iteration, which is slow but cannot
    fail, does the rest. It stops short only where rounding keeps the residual from shrinking.
    """
    solution = np.zeros_like(rhs) if start is None else start
    residual = rhs if start is None else rhs - equations.apply(start)
    error, goal = norm(residual), allowed(solution)

    def done(estimate: Floats) -> bool:
        return not (norm(estimate) > goal / 2).any()

    for correct in correctors:
        while (unmet := error > goal).any():
            with np.errstate(all="ignore"):  # a breakdown shows as a residual that is no better
                proposal = solution + correct(residual, done)
                remainder = rhs - equations.apply(proposal)
                remaining = norm(remainder)
            better, stalled = remaining < error, unmet & ~(remaining < np.maximum(error / 4, goal))
            if better.all():
                solution, residual, error = proposal, remainder, remaining
            else:
                solution = np.where(better, proposal, solution)
                residual = np.where(better, remainder, residual)
                error = np.where(better, remaining, error)
            goal = allowed(solution)
            if stalled.any():
                break

    unmet = error > goal
    while unmet.any():
        for _ in range(8):
            solution = solution + residual / equations.diagonal[:, None]
            residual = rhs - equations.apply(solution)
        previous, error = error, norm(residual)
        unmet &= (error > allowed(solution)) & (error < previous)
    return solution


def column_sums(values: Floats) -> Floats:
    """The 1-norm of each column."""
    sums: Floats = np.einsum("ij->j", np.abs(values))
    return sums


def column_peaks(values: Floats) -> Floats:
    """The ∞-norm of each column."""
    peaks: Floats = np.abs(values).max(axis=0, initial=0.0)
    return peaks
