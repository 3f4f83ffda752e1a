"""Ids as bytes in a shared buffer, which become Python text only when someone reads them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np

from graphtide.models.arrays import Bools, Bytes, Ints, Texts
from graphtide.models.compiling import Written, kernel, subroutine

_USUAL_LENGTH = 24  # bytes; a guess that saves measuring a few short ids
_FEW = 64
LENGTH_BITS = 26
LONGEST = (1 << LENGTH_BITS) - 1


class Ids:
    """A sequence that is indexed like an array. A selection shares the buffer.

    >>> ids = Ids.of(["a", "βγ", "c"])
    >>> ids[1], ids[np.array([2, 0])].tolist()
    ('βγ', ['c', 'a'])
    """

    __slots__ = ("spans", "text")

    def __init__(self, text: Bytes, spans: Ints) -> None:
        self.text = text  # UTF-8
        self.spans = spans  # each id's start, above its length

    @staticmethod
    def of(ids: "Ids | Iterable[str]") -> "Ids":
        if isinstance(ids, Ids):
            return ids
        texts: Sequence[str] = ids.tolist() if isinstance(ids, np.ndarray) else list(ids)
        whole = "".join(texts)
        sized = texts if whole.isascii() else map(_encoded, texts)
        offsets = np.zeros(len(texts) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, sized), np.int64, len(texts)), out=offsets[1:])
        return Ids.between(np.frombuffer(_encoded(whole), np.uint8), offsets)

    @staticmethod
    def one(name: str) -> "Ids":
        raw = _encoded(name)[:LONGEST]
        return Ids(np.frombuffer(raw, np.uint8), np.array([len(raw)]))

    @staticmethod
    def between(text: Bytes, offsets: Ints) -> "Ids":
        """From Arrow's layout of strings."""
        lengths = offsets[1:] - offsets[:-1]
        if lengths.max(initial=0) > LONGEST:
            raise ValueError(f"an id is longer than {LONGEST:,} bytes")
        return Ids(text, offsets[:-1] << LENGTH_BITS | lengths)

    @staticmethod
    def joined(parts: Sequence["Ids"]) -> "Ids":
        """It copies each part's whole buffer, so the parts should be packed."""
        starts = np.cumsum([0, *(len(part.text) for part in parts)])[:-1]
        spans = np.concatenate([np.zeros(0, np.int64), *(part.spans for part in parts)])
        spans += np.repeat(starts << LENGTH_BITS, [len(part) for part in parts])
        return Ids(np.concatenate([np.zeros(0, np.uint8), *(part.text for part in parts)]), spans)

    def __len__(self) -> int:
        return len(self.spans)

    @overload
    def __getitem__(self, which: int | np.integer[Any]) -> str: ...
    @overload
    def __getitem__(self, which: slice | Ints | Bools) -> "Ids": ...
    def __getitem__(self, which: Any) -> "str | Ids":
        spans = self.spans[which]
        if spans.ndim:
            return Ids(self.text, np.ascontiguousarray(spans))
        start, length = divmod(int(spans), LONGEST + 1)
        return _decoded(self.text[start : start + length].tobytes())

    def __iter__(self) -> Iterator[str]:
        return iter(self.tolist())

    def __eq__(self, other: object) -> Any:
        """Id by id, as an array compares."""
        return self.texts() == np.asarray(other, dtype=object)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Texts:
        return self.texts()

    def __repr__(self) -> str:
        return f"Ids.of({self.tolist()})"

    def copy(self) -> "Ids":
        """Bytes that are in use never change, so only the spans are copied."""
        return Ids(self.text, self.spans.copy())

    def packed(self) -> "Ids":
        """The same ids end to end in a buffer of their own, which keeps no larger one alive."""
        count = len(self.spans)
        text = np.empty(count * _USUAL_LENGTH if count <= _FEW else 0, np.uint8)
        spans = np.zeros(count, np.int64)
        if (size := copy_ids(self.text, self.spans, text, spans)) <= len(text):
            return Ids(text[:size].copy(), spans)
        copy_ids(self.text, self.spans, text := np.empty(size, np.uint8), spans)
        return Ids(text, spans)

    def tolist(self) -> list[str]:
        packed = self.packed()
        raw = packed.text.tobytes()
        bounds = pairwise([*(packed.spans >> LENGTH_BITS).tolist(), len(raw)])
        if raw.isascii():
            whole = raw.decode()
            return [whole[start:end] for start, end in bounds]
        return [_decoded(raw[start:end]) for start, end in bounds]

    def texts(self) -> Texts:
        return np.fromiter(self.tolist(), object, len(self.spans))


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")  # a query may ask for any text


def _decoded(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogatepass")


@subroutine
def copy_id(text: Bytes, span: int, into: Bytes, end: int) -> int:
    """Returns the span of the copy."""
    start, length = span >> LENGTH_BITS, span & LONGEST
    for at in range(length):
        into[end + at] = text[start + at]
    return end << LENGTH_BITS | length


@kernel
def copy_ids(text: Bytes, spans: Ints, into: Written[Bytes], copies: Written[Ints]) -> int:
    """Lay the ids end to end, for as long as they fit. Returns the bytes that all would take."""
    end = 0
    for at in range(len(spans)):
        length = spans[at] & LONGEST
        if end + length <= len(into):
            copies[at] = copy_id(text, spans[at], into, end)
        end += length
    return end
