"""Krylov iterations on many right-hand sides at once, one to a column.

None is trusted: `refinement` checks what they return.
"""

from collections.abc import Callable

import numpy as np

from graphtide.models.arrays import Floats

Operator = Callable[[Floats], Floats]
Done = Callable[[Floats], bool]  # given the residual


def conjugate_gradients(
    apply: Operator, precondition: Operator, rhs: Floats, done: Done, limit: int
) -> Floats:
    """Solve a symmetric positive definite system (Hestenes and Stiefel, 1952)."""
    return _descend(lambda direction, *_: apply(direction), precondition, rhs, done, limit)


def perturbed_gradients(
    inverse: Operator, difference: Operator, rhs: Floats, done: Done, limit: int
) -> Floats:
    """Conjugate gradients on A + `difference`, preconditioned by A's exact `inverse`.

    A itself is never multiplied by: its image of each direction follows from the residuals.
    """
    known = np.zeros_like(rhs)

    def image_of(direction: Floats, residual: Floats, carried: Floats) -> Floats:
        nonlocal known
        known = residual + carried * known
        return known + difference(direction)

    return _descend(image_of, inverse, rhs, done, limit)


def _descend(
    image_of: Callable[[Floats, Floats, Floats], Floats],
    precondition: Operator,
    rhs: Floats,
    done: Done,
    limit: int,
) -> Floats:
    """Each direction is `precondition(residual) + carried * the last`.

    `image_of` is given the direction, that residual and `carried`.
    """
    solution, residual = np.zeros_like(rhs), rhs.copy()
    direction = precondition(residual)
    energy, carried = dots(residual, direction), np.zeros(rhs.shape[1])
    for _ in range(limit):
        image = image_of(direction, residual, carried)
        length = ratio(energy, dots(direction, image))
        solution += length * direction
        residual -= length * image
        if done(residual):
            break
        guess = precondition(residual)
        previous, energy = energy, dots(residual, guess)
        carried = ratio(energy, previous)
        direction *= carried
        direction += guess
    return solution


def bicgstab(apply: Operator, rhs: Floats, done: Done, limit: int) -> Floats:
    """Solve a system that need not be symmetric (van der Vorst, 1992)."""
    solution, residual, direction = np.zeros_like(rhs), rhs.copy(), rhs.copy()
    # The usual shadow, the right-hand side, breaks down at once on a walk that never returns.
    shadow = np.random.default_rng(0).random(len(rhs))
    overlap = shadow @ residual
    for _ in range(limit):
        image = apply(direction)
        length = ratio(overlap, shadow @ image)
        solution += length * direction
        residual -= length * image
        smoothed = apply(residual)
        weight = ratio(dots(smoothed, residual), dots(smoothed, smoothed))
        solution += weight * residual
        residual -= weight * smoothed
        if done(residual):
            break
        previous, overlap = overlap, shadow @ residual
        direction -= weight * image
        direction *= ratio(overlap * length, previous * weight)
        direction += residual
    return solution


def dots(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


def ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 where there is nothing to divide by."""
    quotient: Floats = np.divide(above, below, out=np.zeros_like(above), where=below != 0)
    return quotient
