import numpy as np
import pytest
from numpy.typing import NDArray

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Written, kernel
from graphtide.models.compiling.lanes import (
    Block,
    as_block,
    exceeds,
    larger,
    largest,
    load,
    new_block,
    of_four,
    only,
    quotient,
    read,
    smaller,
    splat,
    store,
    write,
)


def every_operation(given: Block, row: int, results: Written[Block]) -> None:
    left, right = load(given, row), load(given, row + 1)
    store(results, 0, 0.1 * left * right + left - right)
    store(results, 1, larger(abs(left), right))
    store(results, 2, exceeds(left, right))
    store(results, 3, quotient(left, right))
    store(results, 4, splat(left[2]))
    store(results, 5, smaller(left, right) / right)
    store(results, 6, only(left, right))
    store(results, 7, of_four(right[3], 1.0, row > 99, largest(exceeds(left, right))))
    write(results[8], read(given[row]))


compiled = kernel(every_operation)


def test_vector_instructions_give_the_bits_that_python_does():
    values = [0.0, 1 / 3, -1 / 3, 0.7, -1e-300, 1e100, np.inf, np.nan]
    given = as_block(np.random.default_rng(0).choice(values, (200, 4)))
    for row in range(199):
        actual, expected = new_block(9), new_block(9)
        compiled(given, row, actual)
        with np.errstate(all="ignore"):
            every_operation(given, row, expected)
        np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize(("shape", "row"), [((3, 4), 2), ((3, 4), -1), ((3, 3), 0)])
def test_bounds_checks_cover_them(shape, row):
    with pytest.raises(IndexError):
        compiled(np.zeros(shape), row, new_block(9))


@kernel
def through_singles(doubles: Written[Floats], singles: Written[NDArray[np.float32]]) -> None:
    write(singles, read(doubles))
    write(doubles, read(singles))


def test_single_floats_are_rounded_as_numpy_does_and_their_bounds_are_checked():
    given = np.array([1 / 3, -1e-42, 1e-60, 16_777_217])
    through_singles(doubles := given.copy(), np.zeros(4, np.float32))
    assert doubles.tolist() == given.astype(np.float32).tolist()
    with pytest.raises(IndexError):
        through_singles(given, np.zeros(3, np.float32))
