"""A series of any length in bounded memory."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from graphtide.models.state import State

Point = TypeVar("Point")


class Series(Generic[Point]):
    """The newest points as they came, and all older ones merged in runs of equal length.

    Runs are counted in points, not in time, so that a gap of years costs no detail.

    >>> series = Series(max, newest=2, older=2)
    >>> for value in [1, 9, 2, 3, 4, 5]:
    ...     series.append(value)
    >>> series.points(), series.run
    ([9, 3, 4, 5], 2)
    """

    def __init__(self, merge: Callable[[Point, Point], Point], *, newest: int, older: int) -> None:
        """`merge` takes the earlier point first. `older` is even."""
        self.newest: deque[Point] = deque()
        self.older: list[Point] = []
        self.run = 1  # how many points each older one stands for
        self._merge = merge
        self._most_newest = newest
        self._most_older = older
        self._room = 0  # in the last run

    def append(self, point: Point) -> None:
        self.newest.append(point)
        if len(self.newest) > self._most_newest:
            self._retire(self.newest.popleft())

    def points(self) -> list[Point]:
        return [*self.older, *self.newest]

    def drop_latest(self, is_dropped: Callable[[Point], bool]) -> None:
        while self.newest and is_dropped(self.newest[-1]):
            self.newest.pop()
        while self.older and is_dropped(self.older[-1]):
            self.older.pop()
            self._room = 0

    def state(self) -> State:
        """All but the points, which their owner stores as suits them."""
        return {"older": len(self.older), "run": self.run, "room": self._room}

    def restore(self, state: State, points: list[Point]) -> None:
        self.older, self.newest = points[: state["older"]], deque(points[state["older"] :])
        self.run, self._room = state["run"], state["room"]

    def _retire(self, point: Point) -> None:
        if self._room:
            self.older[-1] = self._merge(self.older[-1], point)
            self._room -= 1
            return
        if len(self.older) == self._most_older:
            self.older = list(map(self._merge, self.older[::2], self.older[1::2]))
            self.run *= 2
        self.older.append(point)
        self._room = self.run - 1
