"""The solver for bipartite graphs (BB_LIN; Tong's thesis, chapter 2, in a symmetric form).

With M the weights from the outer side to the inner, only S = D₂ − c² M′D₁⁻¹M needs solving, and
the outer side is one hop from its solution. S is symmetric positive definite.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.lanes import (
    WIDTH,
    Block,
    as_block,
    load,
    new_block,
    quotient,
    splat,
    store,
)
from graphtide.models.proximity.scores import Origin
from graphtide.models.proximity.solvers.base import Operator, by_blocks, iteration_limit
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges, Layout
from graphtide.models.proximity.solvers.refinement import (
    Corrector,
    Equations,
    Goal,
    column_peaks,
    column_sums,
    norm_with,
    refine,
    unmet,
)
from graphtide.models.proximity.solvers.runs import Entries, visit_longer
from graphtide.models.proximity.solvers.sums import Offsets, Rows, compensated


class Outer(NamedTuple):
    """How the outer side follows from the inner: x = given + outward · M y."""

    rows: Rows
    shorter: Offsets  # as in their layout
    outward: Floats  # for each row
    inward: Floats  # for each row, the factor on the way back


class Reduced(NamedTuple):
    """S = diag(own) − M′ diag(returns) M, over the rows with two edges or more.

    The others add only to the diagonal.
    """

    rows: Rows
    shorter: Offsets
    returns: Floats  # c²/d for each row
    own: Floats
    diagonal: Floats  # of S


class Core(Protocol):
    """Solves S by the core matrix. Its answers are checked like any other."""

    @property
    def on_sources(self) -> bool: ...

    def solve(self, rhs: Floats, done: Callable[[Floats], bool]) -> Floats: ...


class Solved(NamedTuple):
    """A row for each origin."""

    solutions: Floats  # of S, which are the inner side's scores over their degrees
    residuals: Floats  # the 1-norm of each
    outer: Floats  # the outer side's scores, in the layout's `order`


class BipartiteSolver:
    """Multiplies by the core if there is one, and else runs conjugate gradients.

    Its input holds the sources first. Without `degrees` they are live. The inner side is the
    core's, or else the smaller.

    >>> from scipy.sparse import csr_array
    >>> solver = BipartiteSolver(Edges.of_matrix(csr_array([[1.0], [3.0]])), damping=0.5)
    >>> solver.forward(np.array([[0.0], [0.0], [1.0]]), 1e-12).ravel().round(4).tolist()
    [0.0833, 0.25, 0.6667]
    """

    def __init__(
        self, edges: Edges, damping: float, degrees: Floats | None = None, core: Core | None = None
    ) -> None:
        sources, targets = edges.shape
        on_sources = core.on_sources if core else sources < targets
        self.inner_side, outer_side = (SOURCE, TARGET) if on_sources else (TARGET, SOURCE)
        spans = slice(0, sources), slice(sources, None)
        self.unknowns, self._outer = spans[self.inner_side], spans[outer_side]
        outer, inner = (
            edges.degrees(side) if degrees is None else degrees[spans[side]]
            for side in (outer_side, self.inner_side)
        )
        self.layout, self.core, self._damping = Layout(edges, outer_side), core, damping
        self.occupied = inner > 0
        self.diagonal = np.where(self.occupied, inner, 1.0)  # D₂
        self.products = 0  # by S, so far
        self._shares = outer.take(self.layout.slots)  # c D₁⁻¹, and 0 for an empty row
        linked = self._shares[self.layout.empty_rows :]
        np.divide(damping, linked, out=linked)
        self._dampings = np.full(len(outer), damping)

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        return by_blocks(partial(self._product, True, tolerance), starts, guess)

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        return by_blocks(partial(self._product, False, tolerance), values, guess)

    def walks(self, origins: Sequence[Origin], tolerance: float, guess: Floats | None) -> Solved:
        """`forward` from as many origins as a block has lanes."""
        restart, rhs = 1 - self._damping, new_block(len(self.diagonal))
        count, first = len(origins), self.layout.empty_rows
        starts: list[tuple[int, slice, float]] = []  # on the outer side
        for lane, origin in enumerate(origins):
            if origin is None:
                each = restart / (int(self.occupied.sum()) + len(self._shares) - first)
                rhs[:, lane] = each * self.occupied
                starts.append((lane, slice(None), each))
            elif origin.side == self.inner_side:
                rhs[origin.slot, lane] = restart
            else:
                row = self.layout.places[origin.slot]
                starts.append((lane, slice(row, row + 1), restart))
        for lane, rows, each in starts:
            rhs[:, lane] += self._arrivals(rows, each * self._shares[rows])
        system = _System(self._factors(forward=True), self.diagonal, rhs, count)
        solution, residuals = self._solve(True, system, np.full(WIDTH, tolerance * restart), guess)
        scores = system.hops(solution)
        for lane, rows, each in starts:
            scores[lane, rows] += each
        return Solved(solution.T[:count], residuals[:count], scores[:, first:])

    def apply(self, values: Floats) -> Floats:
        """S values."""
        system = _System(self._factors(forward=True), self.diagonal, new_block(len(values)), 0)
        return -by_blocks(lambda x, _: system.residual(as_block(x)), values, None)

    def drift(self, multiply: Operator) -> float:
        """The probe ‖S G v − v‖, for a fixed v and relative to each node's degree."""
        probe = (self.diagonal * np.random.default_rng(0).random(len(self.diagonal)))[:, None]
        with np.errstate(all="ignore"):
            error = (self.apply(multiply(probe)) - probe) / self.diagonal[:, None]
        return float(column_peaks(error)[0])

    def _product(
        self, forward: bool, tolerance: float, given: Floats, guess: Floats | None
    ) -> Floats:
        # A block as long as the outer side would cost a lone vector more than its iterations do.
        result, count = np.multiply(1 - self._damping, given, order="F"), given.shape[1]
        outer, inner = self._factors(forward), result[self.unknowns]
        degrees = self.diagonal[:, None]
        rhs, allowed = as_block(inner if forward else degrees * inner), np.zeros(WIDTH)
        for lane, vector in enumerate(result.T):
            allowed[lane] = np.abs(vector).sum() if forward else np.abs(vector).max(initial=0.0)
            leaving = outer.inward * vector[self._outer].take(self.layout.slots)
            rhs[:, lane] += self._arrivals(slice(None), leaving)
        system = _System(outer, self.diagonal, rhs, count)
        solution, _ = self._solve(forward, system, tolerance * allowed, guess)
        for vector, hops in zip(result.T, system.hops(solution), strict=True):
            vector[self._outer] += hops.take(self.layout.places)
        inner[:] = (degrees * solution if forward else solution)[:, :count]
        return result

    def _factors(self, forward: bool) -> Outer:
        factors = self._dampings, self._shares
        return Outer(
            self.layout.rows, self.layout.shorter, *(factors if forward else factors[::-1])
        )

    def _arrivals(self, rows: slice, leaving: Floats) -> Floats:
        """What comes to each inner node, if so much leaves these rows for each unit of weight."""
        starts, ends, columns, weights = self.layout.rows
        totals, excess = np.zeros(len(self.diagonal)), np.zeros(len(self.diagonal))
        add_arrivals(Rows(starts[rows], ends[rows], columns, weights), leaving, totals, excess)
        return totals

    def _solve(
        self, forward: bool, system: "_System", allowed: Floats, guess: Floats | None
    ) -> tuple[Block, Floats]:
        degrees = self.diagonal[:, None]
        norm: Operator = column_sums if forward else lambda error: column_peaks(error / degrees)
        correctors: list[Corrector] = [partial(self._iterate, not forward, None)]
        opening: Corrector | None = None
        if core := self.core:
            correctors.insert(0, partial(_by_core, core, norm))
        elif guess is not None:  # whose residual needs no careful pass, since the next one checks
            opening = partial(self._iterate, not forward, guess / degrees if forward else guess)
        equations = Equations(system.residual, degrees, norm, lambda _: allowed)
        solved = refine(equations, new_block(len(degrees)), correctors, opening)
        self.products += system.products
        return solved

    def _iterate(
        self, by_peak: bool, guess: Floats | None, residual: Block, allowed: Floats
    ) -> Block:
        goal = Goal(allowed[None], by_peak, iteration_limit(self._damping))
        correction, image = new_block(len(residual)), new_block(len(residual))
        direction = new_block(len(residual)) if guess is None else as_block(guess)
        blocks = as_block(residual), correction, direction, image
        self.products += conjugate_gradients(*self._reduced, goal, guess is not None, *blocks)
        return correction

    @cached_property
    def _reduced(self) -> tuple[Reduced, float]:
        """With what takes Jacobi's step to the exact one, along a solution that is even."""
        returns = self._damping * self._shares
        own, diagonal = self.diagonal.copy(), self.diagonal.copy()
        system = Reduced(self.layout.rows, self.layout.shorter, returns, own, diagonal)
        total = self.diagonal.sum() - subtract_returns(system)  # of all S
        return system, max(1 / total - 1 / diagonal.sum(), 0.0) if total > 0 else 0.0


class _System:
    """S y = rhs. The pass that finds a residual also finds the hops to the outer side."""

    def __init__(self, outer: Outer, diagonal: Floats, rhs: Block, count: int) -> None:
        """Hops are wanted for `count` lanes."""
        self._outer, self._degrees, self._rhs = outer, diagonal[:, None], rhs
        self._hops = np.empty((count, len(outer.outward)))
        self._hops[:, : outer.shorter[0]] = 0  # a pass skips the empty rows
        self._hopped = np.full_like(rhs, np.nan)  # the solution that they are from
        self.products = 0

    def residual(self, solution: Block) -> Block:
        totals = as_block(self._rhs)
        if solution.any():
            self._follow(solution, totals)
            totals -= self._degrees * solution
        return totals

    def hops(self, solution: Block) -> Floats:
        """A row for each lane. They take a pass only if the last proposal was turned down."""
        if not np.array_equal(solution, self._hopped):
            self._follow(solution, new_block(len(solution)))
        return self._hops

    def _follow(self, solution: Block, totals: Block) -> None:
        self.products += 1
        self._hopped[:] = solution
        add_round_trips(self._outer, solution, totals, new_block(len(totals)), self._hops)


def _by_core(core: Core, norm: Operator, residual: Block, allowed: Floats) -> Floats:
    return core.solve(residual, lambda left: not (norm(left) > allowed).any())


@kernel
def add_arrivals(
    rows: Rows, leaving: Floats, totals: Written[Floats], excess: Written[Floats]
) -> None:
    """Add M′ `leaving`. It takes one vector, since most starts are zero in nearly every row."""
    for row in range(len(leaving)):
        amount = leaving[row]
        if amount:
            for at in range(rows.starts[row], rows.ends[row]):
                column, term = rows.columns[at], rows.weights[at] * amount
                totals[column], excess[column] = compensated(totals[column], excess[column], term)


@kernel
def add_round_trips(
    outer: Outer,
    solution: Block,
    totals: Written[Block],
    excess: Written[Block],
    hops: Written[Matrix[Floats]],
) -> None:
    """Add what returns to each inner node. `hops` gets outward · M y for the first few lanes."""
    rows, work = outer.rows, (outer, solution, totals, excess, hops)
    for row in range(outer.shorter[0], outer.shorter[1]):
        at = rows.starts[row]
        _add_round_trip(work, row, (rows.columns[at],), (rows.weights[at],))
    visit_longer(_add_round_trip, work, rows, outer.shorter)


@subroutine
def _add_round_trip(
    work: tuple[Outer, Block, Block, Block, Floats], row: int, columns: Entries, weights: Entries
) -> None:
    outer, solution, totals, excess, hops = work
    total, over = weights[0] * load(solution, columns[0]), splat(0.0)
    for at in range(1, len(columns)):
        total, over = compensated(total, over, weights[at] * load(solution, columns[at]))
    hop = outer.outward[row] * total
    for lane in range(WIDTH):
        if lane < len(hops):
            hops[lane, row] = hop[lane]
    leaving = outer.inward[row] * hop
    for at in range(len(columns)):
        column, term = columns[at], weights[at] * leaving
        total, over = compensated(load(totals, column), load(excess, column), term)
        store(totals, column, total)
        store(excess, column, over)


@kernel
def subtract_returns(system: Reduced) -> float:
    """Complete a system whose `own` and `diagonal` hold D₂. Returns the sum of all that returns."""
    rows, returned = system.rows, 0.0
    for row in range(len(rows.starts)):
        weight = 0.0
        for at in range(rows.starts[row], rows.ends[row]):
            returning = system.returns[row] * rows.weights[at] * rows.weights[at]
            system.diagonal[rows.columns[at]] -= returning
            if row < system.shorter[1]:
                system.own[rows.columns[at]] -= returning
            weight += rows.weights[at]
        returned += system.returns[row] * weight * weight
    return returned


@kernel
def conjugate_gradients(
    system: Reduced,
    evenly: float,
    goal: Goal,
    is_guessed: bool,
    residual: Written[Block],
    solution: Written[Block],
    direction: Written[Block],
    image: Written[Block],
) -> int:
    """Hestenes and Stiefel's method. Returns its iterations.

    The preconditioner is Jacobi's, plus `evenly` times the residual's sum in every entry. That
    removes the slowest error, which is the walk's stationary distribution.

    If it `is_guessed`, the first step is the `direction` that is given. Otherwise all blocks but
    the residual start as zeros. The ∞-norm is relative to the diagonal.
    """
    columns, zero = range(len(residual)), splat(0.0)
    energy = going = zero
    for iteration in range(goal.iterations):
        if iteration or is_guessed:
            _multiply(system, direction, image)
            curvature = zero
            for column in columns:
                curvature += load(direction, column) * load(image, column)
            length = going * quotient(energy, curvature) if iteration else splat(1.0)
            for column in columns:
                store(solution, column, load(solution, column) + length * load(direction, column))
                store(residual, column, load(residual, column) - length * load(image, column))

        previous, energy, total, norm = energy, zero, zero, zero
        for column in columns:
            left = load(residual, column)
            scaled = 1 / system.diagonal[column] * left
            energy, total = energy + left * scaled, total + left
            norm = norm_with(norm, scaled if goal.by_peak else left, goal.by_peak)
        going, any_going = unmet(goal, norm)
        if not any_going:
            return iteration

        level = evenly * total
        energy += level * total
        turn = going * quotient(energy, previous)
        for column in columns:
            scaled = 1 / system.diagonal[column] * load(residual, column)
            store(direction, column, scaled + level + turn * load(direction, column))
    return goal.iterations


@subroutine
def _multiply(system: Reduced, values: Block, image: Block) -> None:
    for column in range(len(values)):
        store(image, column, system.own[column] * load(values, column))
    visit_longer(_subtract_return, (system, values, image), system.rows, system.shorter)


@subroutine
def _subtract_return(
    work: tuple[Reduced, Block, Block], row: int, columns: Entries, weights: Entries
) -> None:
    system, values, image = work
    total = weights[0] * load(values, columns[0])
    for at in range(1, len(columns)):
        total += weights[at] * load(values, columns[at])
    returning = system.returns[row] * total
    for at in range(len(columns)):
        store(image, columns[at], load(image, columns[at]) - weights[at] * returning)
