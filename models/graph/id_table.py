"""Small numbers for text ids, reused as ids come and go."""

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np

from graphtide.models.arrays import Bools, Bytes, Ints, Texts
from graphtide.models.graph.growth import grown
from graphtide.models.graph.hashing import SEED, capacity, new_index, with_room
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.kernels.ids import LONGEST, add_ids, copy_ids, find_ids, release_ids
from graphtide.models.state import State

_REMEMBERED = 4_093  # repeats of an id, within one call


class IdTable:
    """Gives each id a slot, so that what is known of it can live in arrays of length `size`.

    >>> table = IdTable()
    >>> table.add(Ids.of("aba")).tolist()
    [0, 1, 0]
    >>> table.release(np.array([0]))
    >>> table.add(Ids.of("c")).tolist(), table.get("a")
    ([0], None)
    """

    def __init__(self, ids: Ids | Texts | None = None) -> None:
        """`ids` take the first slots in their order."""
        self.size = 0  # one more than the highest slot ever given out
        self._index = new_index()
        self._text: Bytes = np.zeros(0, np.uint8)  # only appended to, so `ids` can share it
        self._spans: Ints = np.zeros(0, np.int64)
        self._free: Ints = np.zeros(0, np.int64)
        self._freed = self._bytes = self._room = 0
        self._has_gaps = False  # in the text
        if ids is not None:
            self.add(ids)

    def __len__(self) -> int:
        return self.size - self._freed

    @property
    def ids(self) -> Ids:
        """The id in each slot, and "" in a free one. Not a copy."""
        return Ids(self._text, self._spans[: self.size])

    def get(self, name: str) -> int | None:
        slot = int(self.find(Ids.one(name))[0])
        return None if slot < 0 else slot

    def find(self, ids: Ids | Texts) -> Ints:
        """The slot of each id; -1 for one that has none."""
        ids, slots = Ids.of(ids), np.empty(len(ids), np.int64)
        find_ids(self._index, self._text, self._spans, SEED, ids.text, ids.spans, slots)
        return slots

    def add(self, ids: Ids | Texts) -> Ints:
        """The slot of each id. New ids get theirs in the order in which they come."""
        ids = Ids.of(ids)
        slots, done = np.empty(len(ids.spans), np.int64), 0
        latest = np.empty(min(len(slots) + 1, _REMEMBERED), np.int64)
        held = len(self)
        while True:
            self.size, self._freed, self._bytes, done = add_ids(
                self._index, self._text, self._spans, SEED, ids.text, ids.spans, slots,
                self._free, (self.size, self._freed, self._bytes), self._room, done, latest,
            )  # fmt: skip
            if done == len(slots):
                return slots
            coming = (len(self) - held) * (len(slots) - done) // max(done, 1)  # at the rate so far
            self._make_room(int(ids.spans[done]) & LONGEST, min(coming, len(self)))

    def release(self, slots: Ints) -> None:
        """Forget the ids in these slots, which must be in use and may repeat."""
        self._free, self._has_gaps = grown(self._free, self._freed + len(slots)), True
        self._freed = release_ids(
            self._index, self._text, self._spans, SEED, slots, self._free, self._freed
        )

    def freeze(self) -> Self:
        """A copy to look ids up in. It shares the text, so add nothing to it."""
        frozen = copy.copy(self)
        frozen._index, frozen._spans = self._index.copy(), self._spans.copy()
        return frozen

    def state(self) -> State:
        return {"ids": self.ids.texts(), "free": self._free[: self._freed]}

    def restore(self, state: State) -> None:
        ids, free = state["ids"].copy(), state["free"]
        ids[free] = [f"\ud800{slot}" for slot in free.tolist()]  # distinct, and no valid text
        self.add(ids)
        self.release(free)

    def _make_room(self, length: int, coming: int) -> None:
        """For one more id of so many bytes. What must grow also takes those that are `coming`."""
        self._index = with_room(self._index, len(self) + 1)
        if len(self) == len(self._spans):
            self._spans = grown(self._spans, len(self) + 1 + coming + coming // 64)
        self._room = min(capacity(self._index), len(self._spans))
        if self._bytes + length > len(self._text):
            self._move_text(length, coming)

    def _move_text(self, length: int, coming: int) -> None:
        """To a new buffer. The bytes of released ids stay behind."""
        old, spans = self._text, self._spans[: self.size]
        kept = int((spans & LONGEST).sum()) if self._has_gaps else self._bytes
        spare = max(kept // 2, self.size, kept * (coming + coming // 64) // max(len(self), 1))
        self._text = np.empty(kept + length + spare + 64, np.uint8)
        if self._has_gaps:
            self._spans, self._has_gaps = np.zeros_like(self._spans), False
            self._bytes = copy_ids(old, spans, self._text, self._spans)
        else:
            self._text[:kept], self._spans = old[:kept], self._spans.copy()


def among(ids: Ids, names: Iterable[str]) -> Bools:
    """Which of the ids are one of these names."""
    return IdTable(Ids.of(names)).find(ids) >= 0
