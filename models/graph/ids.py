"""Small numbers for text ids, reused as ids come and go."""

from itertools import repeat

import numpy as np

from graphtide.models.arrays import Ints, Texts
from graphtide.models.graph.growth import grown
from graphtide.models.state import State


class IdTable:
    """Gives each id a slot, so that what is known of it can live in arrays of length `size`.

    >>> table = IdTable()
    >>> table.add(np.array(["a", "b", "a"], dtype=object)).tolist()
    [0, 1, 0]
    >>> table.release(np.array([0]))
    >>> table.add(np.array(["c"], dtype=object)).tolist(), table.get("a")
    ([0], None)
    """

    def __init__(self, ids: Texts | None = None) -> None:
        """`ids`, which must be distinct, take the first slots in their order."""
        self._ids: Texts = np.empty(0, dtype=object) if ids is None else ids.copy()
        self._slots: dict[str, int] = dict(zip(self._ids, range(len(self._ids)), strict=True))
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def size(self) -> int:
        """One more than the highest slot ever given out."""
        return len(self._slots) + len(self._free)

    @property
    def ids(self) -> Texts:
        """The id in each slot, and "" in a free one. Not a copy."""
        return self._ids[: self.size]

    def get(self, name: str) -> int | None:
        return self._slots.get(name)

    def find(self, ids: Texts) -> Ints:
        """The slot of each id; -1 for one that has none."""
        return np.fromiter(map(self._slots.get, ids.tolist(), repeat(-1)), np.int64, len(ids))

    def add(self, ids: Texts) -> Ints:
        """The slot of each id. New ids get theirs in the order in which they come."""
        slots = self.find(ids)
        (missing,) = (slots < 0).nonzero()
        if len(missing):
            unknown = ids[missing]
            new = list(dict.fromkeys(unknown.tolist()))
            size, kept = self.size, max(len(self._free) - len(new), 0)
            given = self._free[kept:]
            del self._free[kept:]
            given.extend(range(size, size + len(new) - len(given)))
            self._slots.update(zip(new, given, strict=True))
            self._ids = grown(self._ids, self.size)
            slots[missing] = found = self.find(unknown)
            self._ids[found] = unknown
        return slots

    def release(self, slots: Ints) -> None:
        """Forget the ids in these slots, which must be in use and may repeat."""
        distinct = sorted(set(slots.tolist()))
        for name in self._ids[distinct].tolist():
            del self._slots[name]
        self._ids[distinct] = ""
        self._free.extend(distinct)

    def state(self) -> State:
        return {"ids": self.ids, "free": np.array(self._free, dtype=np.int64)}

    def restore(self, state: State) -> None:
        self._ids, self._free = state["ids"].copy(), state["free"].tolist()
        used = np.delete(np.arange(len(self._ids)), self._free)
        self._slots = dict(zip(self._ids[used].tolist(), used.tolist(), strict=True))
