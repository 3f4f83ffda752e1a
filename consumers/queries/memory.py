"""The memory that a query may take. Each heavy one says what it needs before it starts.

Their figures are measured peaks, rounded up, and a test compares the two.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from graphtide.consumers.queries.catalog import BadQueryError
from graphtide.models.graph.view import GraphView

_allowed: ContextVar[float] = ContextVar("allowed memory", default=math.inf)
_MIB = 1 << 20


class TooLargeError(BadQueryError):
    def __init__(self, needed: float, most: float, smaller: str) -> None:
        advice = f"ask for {smaller}, or raise that setting" if smaller else "raise that setting"
        super().__init__(
            f"this would take about {math.ceil(needed / _MIB):,} MiB of memory, and "
            f"http.query_memory allows {most // _MIB:,.0f} MiB; {advice}"
        )
        self.needed = needed


@contextmanager
def allowing(most: float) -> Iterator[None]:
    """So many bytes, for each query in this thread. Outside it there is no limit."""
    token = _allowed.set(most)
    try:
        yield
    finally:
        _allowed.reset(token)


def claim(needed: float, smaller: str = "") -> float:
    """Raises TooLargeError, or returns the bytes left. `smaller` names what would need less."""
    if needed > (most := _allowed.get()):
        raise TooLargeError(needed, most, smaller)
    return most - needed


def sized(view: GraphView, *, per_entry: float, per_node: float, both_ways: bool = False) -> float:
    """Bytes. An edge is two entries of the weights, or one if directed and not read `both_ways`."""
    entries: int = view.adjacency.nnz * (2 if both_ways and view.kind == "directed" else 1)
    return per_entry * entries + per_node * len(view)
