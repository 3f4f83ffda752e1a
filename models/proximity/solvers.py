"""Products with Q = (1 − c)(I − c D⁻¹W)⁻¹, for each kind of graph.

Blocks have a row for each node and a column for each problem. A node may have no edge.
A residual r leaves an error of at most ‖r‖/(1 − c): in the 1-norm forward, in the ∞-norm backward.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.graph.view import Kind
from graphtide.models.proximity.krylov import Done, bicgstab, conjugate_gradients
from graphtide.models.proximity.refinement import (
    Corrector,
    Norm,
    column_peaks,
    column_sums,
    refine,
)

TOLERANCE = 1e-12


class Solver(Protocol):
    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        """Q′ starts. `guess` is an earlier answer to start from."""

    def backward(self, values: Floats, tolerance: float) -> Floats:
        """Q values."""


def make_solver(
    kind: Kind,
    weights: csr_array,
    damping: float,
    degrees: Floats | None = None,
) -> Solver:
    """`weights` is sources by targets if the graph is bipartite, and else the square W."""
    if not 0 < damping < 1:
        raise ValueError(f"damping must be between 0 and 1, not {damping}")
    if degrees is None:
        degrees = weights @ np.ones(weights.shape[1])
        if kind == "bipartite":
            degrees = np.concatenate([degrees, np.ones(weights.shape[0]) @ weights])
    degrees = np.where(degrees > 0, degrees, 1.0)
    if kind == "bipartite":
        return BipartiteSolver(weights, degrees, damping)
    return (DirectedSolver if kind == "directed" else UndirectedSolver)(weights, degrees, damping)


def iteration_limit(damping: float) -> int:
    """Several times what conjugate gradients need at worst."""
    return math.ceil(100 / math.sqrt(1 - damping))


@dataclass
class _Symmetric:
    """S = D − factor · (the product of `hops`)."""

    diagonal: Floats
    hops: list[csr_array]
    factor: float
    limit: int

    def apply(self, values: Floats) -> Floats:
        moved = values * -self.factor
        for hop in reversed(self.hops):
            moved = hop @ moved
        moved += self.diagonal[:, None] * values
        return moved

    def correct(self, residual: Floats, done: Done) -> Floats:
        inverse = 1 / self.diagonal[:, None]
        return conjugate_gradients(self.apply, inverse.__mul__, residual, done, self.limit)

    def solve(self, rhs: Floats, start: Floats | None, norm: Norm, goal: Floats) -> Floats:
        correctors: list[Corrector] = [self.correct]
        return refine(self, rhs, start, correctors, norm, lambda _: goal)

    def relative_peaks(self, residual: Floats) -> Floats:
        return column_peaks(residual / self.diagonal[:, None])


class UndirectedSolver:
    """Conjugate gradients on D − cW."""

    def __init__(self, weights: csr_array, degrees: Floats, damping: float) -> None:
        self._system = _Symmetric(degrees, [weights], damping, iteration_limit(damping))
        self._degrees, self._restart = degrees[:, None], 1 - damping

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        rhs, start = self._restart * starts, None if guess is None else guess / self._degrees
        goal = tolerance * column_sums(rhs)
        return self._degrees * self._system.solve(rhs, start, column_sums, goal)

    def backward(self, values: Floats, tolerance: float) -> Floats:
        rhs = self._restart * values
        goal = tolerance * column_peaks(rhs)
        return self._system.solve(self._degrees * rhs, None, self._system.relative_peaks, goal)


class BipartiteSolver:
    """Solves S = D₂ − c² M′D₁⁻¹M on the smaller side, from which the other is one hop away."""

    def __init__(self, weights: csr_array, degrees: Floats, damping: float) -> None:
        self._outer, self._inner = slice(0, weights.shape[0]), slice(weights.shape[0], None)
        if weights.shape[0] < weights.shape[1]:
            self._outer, self._inner, weights = self._inner, self._outer, weights.T.tocsr()
        self._damping, self._degrees = damping, degrees[:, None]
        self._weights, self._inward = weights, _transition(weights, degrees[self._outer])
        hops = [self._inward.T, weights]
        self._system = _Symmetric(degrees[self._inner], hops, damping**2, iteration_limit(damping))

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        c, outer, inner = self._damping, self._outer, self._inner
        result = (1 - c) * starts
        goal = tolerance * column_sums(result)
        rhs = result[inner] + c * (self._inward.T @ result[outer])
        start = None if guess is None else guess[inner] / self._degrees[inner]
        solution = self._system.solve(rhs, start, column_sums, goal)
        result[outer] += self._weights @ (c * solution)
        result[inner] = self._degrees[inner] * solution
        return result

    def backward(self, values: Floats, tolerance: float) -> Floats:
        c, outer, inner = self._damping, self._outer, self._inner
        result = (1 - c) * values
        goal = tolerance * column_peaks(result)
        rhs = self._degrees[inner] * result[inner] + c * (self._weights.T @ result[outer])
        result[inner] = self._system.solve(rhs, None, self._system.relative_peaks, goal)
        result[outer] += self._inward @ (c * result[inner])
        return result


@dataclass
class _Unsymmetric:
    """I − hop."""

    hop: csr_array
    limit: int

    @property
    def diagonal(self) -> Floats:
        return np.ones(self.hop.shape[0])

    def apply(self, values: Floats) -> Floats:
        moved: Floats = self.hop @ values
        return np.subtract(values, moved, out=moved)

    def correct(self, residual: Floats, done: Done) -> Floats:
        return bicgstab(self.apply, residual, done, self.limit)


class DirectedSolver:
    """BiCGSTAB on I − cP′ and I − cP."""

    def __init__(self, weights: csr_array, degrees: Floats, damping: float) -> None:
        self._damping = damping
        self._backward = _Unsymmetric(
            _transition(weights, degrees / damping), iteration_limit(damping)
        )

    @cached_property
    def _forward(self) -> _Unsymmetric:
        return _Unsymmetric(self._backward.hop.T.tocsr(), self._backward.limit)

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        rhs = (1 - self._damping) * starts
        least = column_sums(rhs)

        def allowed(solution: Floats) -> Floats:
            # Relative to what dead ends leave, so that the answer can be scaled to sum to 1.
            return tolerance * (1 - self._damping) * np.maximum(column_sums(solution), least) / 2

        return refine(self._forward, rhs, guess, [self._forward.correct], column_sums, allowed)

    def backward(self, values: Floats, tolerance: float) -> Floats:
        rhs = (1 - self._damping) * values
        goal, system = tolerance * column_peaks(rhs), self._backward
        return refine(system, rhs, None, [system.correct], column_peaks, lambda _: goal)


def _transition(weights: csr_array, degrees: Floats) -> csr_array:
    shares = weights.data / np.repeat(degrees, np.diff(weights.indptr))
    return csr_array((shares, weights.indices, weights.indptr), shape=weights.shape)
