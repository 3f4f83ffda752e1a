"""Values by name in a JSON object, however deep they lie."""

import re
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter, methodcaller
from typing import Any

from graphtide.stream.decoding.names import Speller
from graphtide.stream.decoding.values import first_value

Document = dict[Any, Any]
Getter = Callable[["Objects"], list[Any]]  # a value for each

_INDEX = re.compile(r"-?[0-9]{1,9}")


class Objects:
    """Some that have the same keys, to be read a column at a time."""

    def __init__(self, documents: Sequence[Document]) -> None:
        self.documents = documents

    def __len__(self) -> int:
        return len(self.documents)

    def __getitem__(self, at: int) -> Document:
        return self.documents[at]

    def column(self, steps: Sequence[str]) -> list[Any]:
        values: Iterable[Any] = self.documents
        for step in steps:
            values = map(itemgetter(step), values)
        try:  # objects in objects are by far the most common, and this is far quicker than `dig`
            return list(values)
        except (KeyError, TypeError):
            path = ".".join(steps)
            return [dig(document, path) for document in self.documents]


def dig(value: object, path: str) -> object:
    """The value at a dotted path. A dot may be part of a key, too.

    In an array, a number takes one item, and a name takes that field of each.

    >>> dig({"zeek": {"id.orig_h": "10.0.0.1"}}, "zeek.id.orig_h")
    '10.0.0.1'
    >>> trace = {"hops": [{"name": "a"}, {"name": "b"}]}
    >>> dig(trace, "hops.0.name"), dig(trace, "hops.-1.name"), dig(trace, "hops.name")
    ('a', 'b', ['a', 'b'])
    """
    if isinstance(value, list):
        return _dig_in_array(value, path)
    if not isinstance(value, dict):
        return None
    if path in value:
        return value[path]
    dot = 0
    while dot := path.find(".", dot) + 1:
        if (inner := dig(value.get(path[: dot - 1]), path[dot:])) is not None:
            return inner
    return None


def parents_of(paths: Iterable[str]) -> set[str]:
    """
    >>> sorted(parents_of(["a.b.c", "d"]))
    ['a', 'a.b']
    """
    return {path[:dot] for path in paths for dot, mark in enumerate(path) if mark == "."}


def getter(names: Sequence[str], spelled: Speller) -> Getter:
    """Takes the first of these that has a value, from objects whose keys `spelled` knows."""
    paths = [[key] if (key := spelled(name)) else name.split(".") for name in names]

    def first(objects: Objects) -> list[Any]:
        return list(map(first_value, zip(*map(objects.column, paths), strict=True)))

    return methodcaller("column", paths[0]) if len(paths) == 1 else first


def _dig_in_array(items: list[Any], path: str) -> object:
    head, _, rest = path.partition(".")
    if not _INDEX.fullmatch(head):
        each = [dig(item, path) if isinstance(item, dict) else None for item in items]
        return each if any(value is not None for value in each) else None
    if not -len(items) <= int(head) < len(items):
        return None
    return dig(items[int(head)], rest) if rest else items[int(head)]
