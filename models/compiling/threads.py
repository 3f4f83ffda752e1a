"""A second core for large work. Kernels release the GIL, so two of them really run at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_First = TypeVar("_First")
_Second = TypeVar("_Second")

LEAST_PAIRS = 5_000  # with fewer, the Python between the kernels takes most of the time


def side_by_side(
    first: Callable[[], _First], second: Callable[[], _Second], pairs: int
) -> tuple[_First, _Second]:
    """Neither may change what the other reads, so no result depends on the number of cores.

    >>> side_by_side(lambda: 1, lambda: 2, pairs=1_000_000)
    (1, 2)
    """
    if pairs < LEAST_PAIRS:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return first(), other.result()
