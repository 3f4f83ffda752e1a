import numpy as np
import pytest

from graphtide.models.compiling import Written, kernel
from graphtide.models.proximity.kernels.lanes import (
    Block,
    as_block,
    exceeds,
    larger,
    load,
    new_block,
    quotient,
    splat,
    store,
)


def every_operation(given: Block, row: int, results: Written[Block]) -> None:
    left, right = load(given, row), load(given, row + 1)
    store(results, 0, 0.1 * left * right + left - right)
    store(results, 1, larger(abs(left), right))
    store(results, 2, exceeds(left, right))
    store(results, 3, quotient(left, right))
    store(results, 4, splat(left[2]))


compiled = kernel(every_operation)


def test_vector_instructions_give_the_bits_that_python_does():
    values = [0.0, 1 / 3, -1 / 3, 0.7, -1e-300, 1e100, np.inf, np.nan]
    given = as_block(np.random.default_rng(0).choice(values, (200, 4)))
    for row in range(199):
        actual, expected = new_block(5), new_block(5)
        compiled(given, row, actual)
        with np.errstate(all="ignore"):
            every_operation(given, row, expected)
        np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize(("shape", "row"), [((3, 4), 2), ((3, 4), -1), ((3, 3), 0)])
def test_bounds_checks_cover_them(shape, row):
    with pytest.raises(IndexError):
        compiled(np.zeros(shape), row, new_block(5))
