"""Records as objects, in groups that have the same keys."""

from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec.json import Decoder, decode
from numpy.typing import NDArray

from graphtide.stream.decoding.names import folded
from graphtide.stream.decoding.paths import Document, Objects
from graphtide.stream.decoding.payload import Parse, all_parsed

Keys = tuple[str, ...]  # of an object, in its order
Places = NDArray[np.int64]  # of records in their run
Shape = tuple[tuple[str, "Shape | None"], ...]  # keys, each with the shape of its object

_FEWEST_RECORDS = 16  # or a type would cost more than it saves
_LARGEST_RECORD = 1_500  # bytes; too few to nest so deeply that a second reading could fail
_UNFIT = (msgspec.DecodeError, ValueError, RecursionError)


def by_layout(
    values: list[bytes], places: Places, longest: int, parse: Parse, parents: Set[str]
) -> Iterator[tuple[Keys | None, Places, Objects]]:
    """Each group with its keys and places. What is no object has None for keys.

    `longest` is the size of the largest record. `parents` are the paths that will be looked into.
    """
    is_typed = parse is decode and len(values) >= _FEWEST_RECORDS and longest <= _LARGEST_RECORD
    if is_typed and (alike := _Alike.leading(values, parents)):
        yield alike.keys, places[: len(alike)], alike
        values, places = values[len(alike) :], places[len(alike) :]
    groups: dict[Keys | None, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    start = 0
    for kind, documents in groupby(all_parsed(values, parse), type):
        for keys, run in groupby(documents, tuple) if kind is dict else [(None, documents)]:
            some = list(run)
            groups[keys][0].extend(range(start, start + len(some)))
            groups[keys][1].extend(some)
            start += len(some)
    yield from ((keys, places[at], Objects(some)) for keys, (at, some) in groups.items())


class _Alike(Objects):
    """JSON of one shape, parsed into a type made for it, at half the cost of dictionaries.

    The type skips no key and takes any value, so it accepts only what `decode` reads the same.
    """

    def __init__(self, shape: Shape, values: list[bytes], structs: list[Any]) -> None:
        self.keys = tuple(key for key, _ in shape)
        self._shape, self._values, self._structs = shape, values, structs

    @classmethod
    def leading(cls, values: list[bytes], parents: Set[str]) -> "_Alike | None":
        """The records before the first that differs in shape."""
        structs: list[Any] = []
        with suppress(*_UNFIT):
            if type(first := decode(values[0])) is dict:
                shape = _shape_of(first, parents)
                structs.extend(map(_decoder(shape).decode, values))  # keeps those before an error
        return cls(shape, values[: len(structs)], structs) if structs else None

    def __len__(self) -> int:
        return len(self._structs)

    def __getitem__(self, at: int) -> Any:
        return decode(self._values[at])

    @cached_property
    def documents(self) -> Sequence[Document]:  # type: ignore[override]
        return list(map(decode, self._values))

    def column(self, steps: Sequence[str]) -> list[Any]:
        shape: Shape | None = self._shape
        names, has_dots = [], False
        for step in steps:
            if shape is None:
                return super().column(steps)
            keys = [key for key, _ in shape]
            has_dots |= "." in "".join(keys)
            if step not in keys:
                return super().column(steps) if has_dots else [None] * len(self)
            names.append(f"_{keys.index(step)}")
            shape = shape[keys.index(step)][1]
        column = list(map(attrgetter(".".join(names)), self._structs))
        return column if shape is None else list(msgspec.to_builtins(column))


def _shape_of(document: Document, parents: Set[str], path: str = "") -> Shape:
    def inner(name: str, value: object) -> Shape | None:
        is_entered = type(value) is dict and name in parents
        return _shape_of(value, parents, f"{name}.") if is_entered else None  # type: ignore[arg-type]

    return tuple((key, inner(path + key, value)) for key, value in document.items())


@lru_cache(maxsize=64)
def _decoder(shape: Shape) -> Decoder[Any]:
    """Raises ValueError if no type will do."""
    if len({folded(key) for key, _ in shape}) < len(shape):
        raise ValueError("a type forgets the order of keys, which decides between two spellings")
    return Decoder(_struct(shape))


def _struct(shape: Shape) -> type:
    fields = [
        (f"_{number}", Any if inner is None else _struct(inner), msgspec.field(name=key))
        for number, (key, inner) in enumerate(shape)
    ]
    return msgspec.defstruct("Record", fields, forbid_unknown_fields=True, gc=False)
