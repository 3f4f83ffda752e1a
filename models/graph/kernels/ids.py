"""Ids as spans of UTF-8 bytes. A span holds an id's start above its length."""

from graphtide.models.arrays import Bytes, Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.graph.kernels.hashing import (
    entry_of,
    following,
    home,
    mixed,
    row_of,
    tag_of,
    vacate,
)

LENGTH_BITS = 26
LONGEST = (1 << LENGTH_BITS) - 1
_AHEAD = 16  # ids between asking for a place in the index and reading it


@subroutine
def _tag(text: Bytes, span: int, seed: int) -> int:
    start, length = span >> LENGTH_BITS, span & LONGEST
    state, word = seed, length
    for at in range(length):
        if at & 7 == 4:  # the first word holds the length and four bytes, the others eight
            state, word = mixed(state, word), 0
        word = word << 8 | text[start + at]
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
def _copy(text: Bytes, span: int, into: Bytes, end: int) -> int:
    """Returns the span of the copy."""
    start, length = span >> LENGTH_BITS, span & LONGEST
    for at in range(length):
        into[end + at] = text[start + at]
    return end << LENGTH_BITS | length


@subroutine
def _earlier(spans: Ints, first: int, at: int, latest: Ints) -> int:
    """Where this span has come up since `first`, if that is remembered, or else -1.

    Within a step equal ids share a span, so a repeat seldom needs its bytes read.
    """
    mark = (spans[at] >> LENGTH_BITS) % len(latest)
    earlier, latest[mark] = latest[mark], at
    return earlier if first <= earlier < at and spans[earlier] == spans[at] else -1


@kernel
def copy_ids(text: Bytes, spans: Ints, into: Written[Bytes], copies: Written[Ints]) -> int:
    """Lay the ids end to end, for as long as they fit. Returns the bytes that all would take."""
    end = 0
    for at in range(len(spans)):
        length = spans[at] & LONGEST
        if end + length <= len(into):
            copies[at] = _copy(text, spans[at], into, end)
        end += length
    return end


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
            index[place], own[slot] = entry_of(tag, slot), _copy(text, span, own_text, used)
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
