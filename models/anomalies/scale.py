"""The one scale on which every detector reports, and how figures are printed.

A strength is a measure divided by its threshold, so 1 is critical. Users see it as a score.
"""

import math

import numpy as np

from graphtide.models.arrays import Floats

WARNING = 2**0.8 - 1  # the strength whose score is 8
LEAST_RATIO = 1.25  # to a usual high; anything less is not news at any sensitivity
_RANKED_BITS = 24


def score_of(strength: float) -> float:
    """
    >>> [score_of(strength) for strength in (0, WARNING, 1, 100)]
    [0.0, 8.0, 10.0, 66.58]
    """
    return round(10 * math.log2(1 + strength), 2)


def strength_of(score: float) -> float:
    return float(2 ** (score / 10) - 1)


def rounded(value: float) -> float:
    """Four significant digits, or all of the whole ones, which hides a solver's noise."""
    return float(round(value)) if abs(value) >= 1_000 else float(f"{value:.4g}")


def for_ranking(values: Floats) -> Floats:
    """Values without their last bits, which differ between CPUs and so must break no tie.

    >>> first, second = for_ranking(np.array([0.3, 0.1 + 0.2]))
    >>> bool(first == second)
    True
    """
    fractions, exponents = np.frexp(values)
    kept: Floats = np.ldexp(np.rint(np.ldexp(fractions, _RANKED_BITS)), exponents - _RANKED_BITS)
    return kept


def figure(value: float) -> str:
    """
    >>> [figure(value) for value in (0.01234, 2.04, 17.6, 65000.4, 3e20)]
    ['0.012', '2', '18', '65,000', '3e+20']
    """
    return f"{value:,.0f}" if 10 <= value < 1e12 else f"{value:.2g}"
