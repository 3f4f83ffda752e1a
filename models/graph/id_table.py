"""Small numbers for text ids, reused as ids come and go."""

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np

from graphtide.models.arrays import Bools, Bytes, Ints, Texts
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.graph.growth import grown
from graphtide.models.graph.hashing import (
    SEED,
    capacity,
    entry_of,
    following,
    home,
    mixed,
    new_index,
    row_of,
    tag_of,
    vacate,
    with_room,
)
from graphtide.models.graph.ids import LENGTH_BITS, LONGEST, Ids, copy_id, copy_ids
from graphtide.models.state import State

_REMEMBERED = 4_093  # repeats of an id, within one call
_AHEAD = 24  # ids between asking for a place in the index and reading it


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
        return {"ids": self.ids.copy().texts, "free": self._free[: self._freed]}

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


@kernel
def find_ids(
    index: Ints, own_text: Bytes, own: Ints, seed: int, text: Bytes, spans: Ints,
    slots: Written[Ints],
) -> None:  # fmt: skip
    for at in range(len(spans)):
        tag = _tag(text, spans[at], seed)
        slots[at] = row_of(index[_place(index, own_text, own, text, spans[at], tag)])


@kernel
def add_ids(
    index: Written[Ints], own_text: Written[Bytes], own: Written[Ints], seed: int, text: Bytes,
    spans: Ints, slots: Written[Ints], free: Ints, counts: tuple[int, int, int], room: int,
    first: int, latest: Written[Ints],
) -> tuple[int, int, int, int]:  # fmt: skip
    """Number the ids from `first` on, until a new one finds no slot below `room`, or no bytes.

    `counts` are of the slots ever given out, the free ones among them, and the bytes in use.
    Returns them, and how far it came. `latest` is scratch, and may hold anything.
    """
    size, freed, used = counts
    for ahead in range(first, len(spans) + _AHEAD):
        if ahead < len(spans):  # until its turn, its slot holds its tag, or ~ where it came before
            earlier = _earlier(spans, first, ahead, latest)
            if earlier >= 0:
                slots[ahead] = ~earlier
            else:
                slots[ahead] = _tag(text, spans[ahead], seed)
                prefetch(index, home(slots[ahead], len(index)))
        # As its turn nears, its span is asked for, and then its bytes.
        prefetch(own, _likely_slot(index, slots, first, ahead - _AHEAD // 3))
        slot = _likely_slot(index, slots, first, ahead - 2 * _AHEAD // 3)
        prefetch(own_text, own[slot] >> LENGTH_BITS if slot >= 0 else 0)
        at = ahead - _AHEAD
        if at < first:
            continue
        span, tag = spans[at], slots[at]
        if tag < 0:
            slots[at] = slots[~tag]
            continue
        place = _place(index, own_text, own, text, span, tag)
        if not index[place]:
            if size - freed >= room or used + (span & LONGEST) > len(own_text):
                return size, freed, used, at
            if freed:
                freed -= 1
                slot = free[freed]
            else:
                slot, size = size, size + 1
            index[place], own[slot] = entry_of(tag, slot), copy_id(text, span, own_text, used)
            used += span & LONGEST
        slots[at] = row_of(index[place])
    return size, freed, used, len(spans)


@kernel
def release_ids(
    index: Written[Ints], own_text: Bytes, own: Written[Ints], seed: int, slots: Ints,
    free: Written[Ints], freed: int,
) -> int:  # fmt: skip
    """Returns the new count of free slots."""
    for slot in slots:
        place = home(_tag(own_text, own[slot], seed), len(index))
        while index[place] and row_of(index[place]) != slot:
            place = following(place, len(index))
        if index[place]:  # unless the slot has come up before
            vacate(index, place)
            own[slot], free[freed] = 0, slot
            freed += 1
    return freed


@subroutine
def _tag(text: Bytes, span: int, seed: int) -> int:
    start, length = span >> LENGTH_BITS, span & LONGEST
    state, word = seed, length
    for at in range(length):
        if at & 7 == 4:  # the first word holds the length and four bytes, the others eight
            state, word = mixed(state, word), 0
        word = word << 8 | int(text[start + at])
    return tag_of(mixed(state, word))


@subroutine
def _place(index: Ints, own_text: Bytes, own: Ints, text: Bytes, span: int, tag: int) -> int:
    """Where the id's entry is, or else the empty place where it would go."""
    start, length = span >> LENGTH_BITS, span & LONGEST
    place = home(tag, len(index))
    while index[place]:
        if index[place] >> 32 == tag and own[row_of(index[place])] & LONGEST == length:
            other, alike = own[row_of(index[place])] >> LENGTH_BITS, 0
            while alike < length and own_text[other + alike] == text[start + alike]:
                alike += 1
            if alike == length:
                break
        place = following(place, len(index))
    return place


@subroutine
def _earlier(spans: Ints, first: int, at: int, latest: Ints) -> int:
    """Where this span has come up since `first`, if that is remembered, or else -1.

    Within a step equal ids share a span, so a repeat seldom needs its bytes read.
    """
    mark = (spans[at] >> LENGTH_BITS) % len(latest)
    earlier, latest[mark] = latest[mark], at
    return earlier if first <= earlier < at and spans[earlier] == spans[at] else -1


@subroutine
def _likely_slot(index: Ints, tags: Ints, first: int, at: int) -> int:
    """Of the entry where the id belongs, which is most often its own; or -1."""
    if not first <= at < len(tags) or tags[at] < 0:
        return -1
    return row_of(index[home(tags[at], len(index))])
