"""Solutions of S y = b that follow the updates of the core matrix, with a bound on their error.

A change to a few rows adds a sparse g to the residual b − S y, and y gains δ = G g. The residual
then grows only by rounding, which is bounded as it happens, and by the defect g − S δ.

Forming the defect would take a pass over the edges. Its product with a random probe v does not,
since that is v·g − (S v)·δ, and S v follows the changed rows as the residual does.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, kernel, subroutine
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.core.changes import Changes, sorted_set
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.core.survey import Hop, Survey, SurveyedScores
from graphtide.models.proximity.scores import AllScores, Order, Origin, SideScores
from graphtide.models.proximity.solvers.base import TOLERANCE
from graphtide.models.proximity.solvers.bipartite import BipartiteSolver
from graphtide.models.proximity.solvers.sums import Rows, product_and_sum

# The root mean square of 16 normal probes is under a tenth of the 2-norm once in 10¹³ times.
_PROBES, _CAUTION = 16, 10.0
_ROUNDING = 2.0**-53
_BUDGET = 0.9 * TOLERANCE  # the rest is for rounding in the last hop
_MOST_SURVEYED = 2**25  # scores

Checked = dict[Origin, tuple[Floats, float]]  # a solution, and the 1-norm of its residual
_ROUNDINGS = 8.0  # more than any one term goes through


class Part(NamedTuple):
    """Some distinct rows and columns of the system that a core stands for."""

    rows: Ints
    columns: Ints
    pool: Rows
    row_degrees: Floats
    diagonal: Floats
    occupied: Bools
    is_live: bool
    damping: float


class Starts(NamedTuple):
    """Where each vector's walks start: at every node, or at a row or a column. -1 is none."""

    everywhere: Bools
    rows: Ints
    columns: Ints


class Tally(NamedTuple):
    totals: Matrix[Floats]  # a row for each vector
    rounding: Floats  # a bound on each row's error, in units of rounding
    reached: Bools  # the columns that may not be 0


class Carried:
    """Centrality is kept with a start of 1 at each node, so that a new node changes little."""

    def __init__(
        self, core: CoreMatrix, checked: Checked, solver: BipartiteSolver, nodes: int
    ) -> None:
        """`solver` is the one that checked the solutions, against the graph itself."""
        self._core, self._inner_side = core, solver.inner_side
        self._lanes = {origin: lane for lane, origin in enumerate(checked)}
        self._surveys: dict[Origin, Survey] = {}
        self._random = np.random.default_rng(0)
        slots = np.full((2, len(checked) + _PROBES), -1)
        for origin, lane in self._lanes.items():
            if origin:
                slots[origin.side, lane] = origin.slot
        everywhere = np.arange(slots.shape[1]) == self._lanes.get(None, -1)
        self._starts = Starts(everywhere, slots[1 - self._inner_side], slots[self._inner_side])

        solutions, residuals = map(np.array, zip(*checked.values(), strict=True))
        masses, occupied = self._masses(nodes), solver.occupied
        probes = self._random.standard_normal((_PROBES, len(occupied)))
        self._vectors = np.concatenate([solutions * masses[:, None] * occupied, probes])
        self._images = np.ascontiguousarray(solver.apply(probes.T).T * occupied)
        # Scores will be read with the core's degrees, which may have drifted.
        drift = np.abs(core.diagonal[: len(occupied)] - solver.diagonal) * occupied
        misread = np.abs(solutions) @ drift
        self._bounds = (residuals + misread + 8 * _ROUNDING) * masses  # of each residual's 1-norm
        self._widen()

    def holds(self, origins: Sequence[Origin], nodes: int) -> bool:
        """Whether all of these are carried, and are still as exact as is promised."""
        exact = self._bounds <= _BUDGET * (1 - self._core.damping) * self._masses(nodes)
        return all(origin in self._lanes and exact[self._lanes[origin]] for origin in origins)

    def answers(self, origins: Sequence[Origin], graph: Graph) -> Iterator[list[SideScores]]:
        """A survey is kept for as long as every answer uses it."""
        core, inner_side, masses = self._core, self._inner_side, self._masses(graph.node_count)
        inner = Order.of(core.occupied[: graph.sides[inner_side].size])
        degrees, rows = core.diagonal * core.occupied, graph.sides[1 - inner_side].size
        surveys, self._surveys = self._surveys, {}
        for origin in origins:
            lane = self._lanes[origin]
            solution = np.maximum(self._vectors[lane], 0) / masses[lane]
            hop = Hop(core.rows.all, rows, core.damping * solution, degrees)
            row = None if origin is None else int(self._starts.rows[lane])
            far = SurveyedScores(hop, (1 - core.damping) / masses[lane], row, surveys.get(origin))
            near = AllScores(inner, (degrees * solution)[inner.slots])
            yield [far, near] if inner_side else [near, far]
            if far.survey and len(self._surveys) * rows < _MOST_SURVEYED:
                self._surveys[origin] = far.survey

    @contextmanager
    def through(self, changes: Changes, nodes: int) -> Iterator[None]:
        """Follow the update, for these changes, that is made meanwhile."""
        self._widen()
        rows, columns = sorted_set(changes.rows), sorted_set(changes.columns)
        count, size = self._vectors.shape
        tally = Tally(np.zeros((count, size)), np.zeros(count), np.zeros(size, dtype=np.bool_))
        add_share(self._part(rows, columns), self._starts, self._vectors, -1.0, tally)
        yield
        add_share(self._part(rows, columns), self._starts, self._vectors, 1.0, tally)
        self._correct(tally, nodes)
        for survey in self._surveys.values():
            survey.forget(rows)

    def _correct(self, tally: Tally, nodes: int) -> None:
        count, occupied = len(self._lanes), self._core.occupied
        solutions, probes = self._vectors[:count], self._vectors[count:]
        reached, vacant = (tally.reached & occupied).nonzero()[0], (~occupied).nonzero()[0]
        gains = tally.totals[:, reached]
        steps = self._core.inverse.factors().combine(reached, gains[:count])
        solutions += steps
        self._images[:, reached] -= gains[count:]
        solutions[:, vacant] = self._images[:, vacant] = 0

        defects = gains[:count] @ probes[:, reached].T - steps @ self._images.T
        self._bounds += _CAUTION * np.sqrt((defects**2).sum(axis=1) * (len(occupied) / _PROBES))
        self._bounds += _ROUNDING * (tally.rounding[:count] + 2 * self._masses(nodes))

    def _part(self, rows: Ints, columns: Ints) -> Part:
        core = self._core
        degrees = core.row_degrees, core.diagonal, core.occupied
        return Part(rows, columns, core.rows.all, *degrees, core.is_live, core.damping)

    def _masses(self, nodes: int) -> Floats:
        """The 1-norm of each start."""
        return np.where(self._starts.everywhere[: len(self._lanes)], float(nodes), 1.0)

    def _widen(self) -> None:
        """To the core's size."""
        if extra := len(self._core.inverse) - self._vectors.shape[1]:
            more = np.zeros((len(self._vectors), extra))
            more[-_PROBES:] = self._random.standard_normal((_PROBES, extra))
            self._vectors = np.concatenate([self._vectors, more], axis=1)
            self._images = np.concatenate([self._images, np.zeros((_PROBES, extra))], axis=1)


@kernel
def add_share(part: Part, starts: Starts, vectors: Matrix[Floats], sign: float, to: Tally) -> None:
    """Add what this part contributes to b − S y, for each vector y.

    A live degree is not looked up, but summed from the rows. So a core whose degrees have drifted
    disagrees with the result.
    """
    pool, c = part.pool, part.damping
    for lane in range(len(vectors)):
        y, everywhere = vectors[lane], starts.everywhere[lane]
        for row in part.rows:
            hop, degree = product_and_sum(pool, row, y)
            score = c * hop + (1 - c) * (everywhere or row == starts.rows[lane])
            leaving = c * score / (degree if part.is_live else part.row_degrees[row])
            for at in range(pool.starts[row], pool.ends[row]):
                weight, j = pool.weights[at], pool.columns[at]
                _enter(to, lane, j, sign, weight * leaving, weight * y[j] * part.is_live)
        for j in part.columns:
            if part.occupied[j]:
                restart = (1 - c) * (everywhere or j == starts.columns[lane])
                _enter(to, lane, j, sign, restart, part.diagonal[j] * y[j] * (not part.is_live))


@subroutine
def _enter(tally: Tally, lane: int, column: int, sign: float, gain: float, loss: float) -> None:
    total = tally.totals[lane, column] + sign * (gain - loss)
    tally.totals[lane, column], tally.reached[column] = total, True
    tally.rounding[lane] += abs(total) + _ROUNDINGS * (abs(gain) + abs(loss))
