"""Values by name in a JSON object, however deep they lie."""

import re
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from graphtide.stream.decoding.names import Speller
from graphtide.stream.decoding.values import first_value

Document = dict[Any, Any]
Getter = Callable[[Document], Any]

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


def getter(names: Sequence[str], spelled: Speller) -> Getter:
    """Takes the first of these that has a value, from objects whose keys `spelled` knows."""
    getters = [itemgetter(key) if (key := spelled(name)) else _path_getter(name) for name in names]

    def first(document: Document) -> Any:
        return first_value(get(document) for get in getters)

    return getters[0] if len(getters) == 1 else first


def _path_getter(path: str) -> Getter:
    keys = path.split(".")

    def get(document: Document) -> Any:
        value = document
        try:  # objects in objects are by far the most common, and this is far quicker than `dig`
            for key in keys:
                value = value[key]
        except (KeyError, TypeError):
            return dig(document, path)
        return value

    return get


def _dig_in_array(items: list[Any], path: str) -> object:
    head, _, rest = path.partition(".")
    if not _INDEX.fullmatch(head):
        each = [dig(item, path) if isinstance(item, dict) else None for item in items]
        return each if any(value is not None for value in each) else None
    if not -len(items) <= int(head) < len(items):
        return None
    return dig(items[int(head)], rest) if rest else items[int(head)]
