"""Solves by a core matrix that is behind the graph. `refinement` checks what it returns."""

from collections.abc import Callable

import numpy as np

from graphtide.models.arrays import Floats, ratio
from graphtide.models.proximity.solvers.base import Operator

Done = Callable[[Floats], bool]  # given the residual

_MOST_ITERATIONS = 40  # a core that needs more is no help


def perturbed_gradients(inverse: Operator, difference: Operator, rhs: Floats, done: Done) -> Floats:
    """Conjugate gradients on A + `difference`, preconditioned by A's exact `inverse`.

    A itself is never multiplied by: its image of each direction follows from the residuals.
    """
    solution, residual, known = np.zeros_like(rhs), rhs.copy(), rhs.copy()
    direction = inverse(residual)
    energy = _dots(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        image = known + difference(direction)
        length = ratio(energy, _dots(direction, image))
        solution += length * direction
        residual -= length * image
        if done(residual):
            break
        guess = inverse(residual)
        previous, energy = energy, _dots(residual, guess)
        turn = ratio(energy, previous)
        direction, known = guess + turn * direction, residual + turn * known
    return solution


def _dots(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products
