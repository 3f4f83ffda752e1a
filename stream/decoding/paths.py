"""Values by name in a JSON object, however deep they lie."""

import re
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from graphtide.stream.decoding.names import Speller
from graphtide.stream.decoding.values import first_value

Document = dict[Any, Any]
Getter = Callable[[Sequence[Document]], list[Any]]  # a value for each

_INDEX = re.compile(r"-?[0-9]{1,9}")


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
    getters = [_path_getter(name, spelled(name)) for name in names]

    def first(documents: Sequence[Document]) -> list[Any]:
        return list(map(first_value, zip(*(get(documents) for get in getters), strict=True)))

    return getters[0] if len(getters) == 1 else first


def _path_getter(path: str, key: str | None) -> Getter:
    steps = list(map(itemgetter, [key] if key else path.split(".")))

    def get(documents: Sequence[Document]) -> list[Any]:
        values: Iterable[Any] = documents
        for step in steps:
            values = map(step, values)
        try:  # objects in objects are by far the most common, and this is far quicker than `dig`
            return list(values)
        except (KeyError, TypeError):
            return [dig(document, path) for document in documents]

    return get


def _dig_in_array(items: list[Any], path: str) -> object:
    head, _, rest = path.partition(".")
    if not _INDEX.fullmatch(head):
        each = [dig(item, path) if isinstance(item, dict) else None for item in items]
        return each if any(value is not None for value in each) else None
    if not -len(items) <= int(head) < len(items):
        return None
    return dig(items[int(head)], rest) if rest else items[int(head)]
