"""What a few records or rows suggest that the user meant. Files and `inspect` both ask."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from ipaddress import ip_address
from itertools import chain, islice

from msgspec.json import decode

from graphtide.stream.decoding.codes import RefusalError
from graphtide.stream.decoding.dates import DateOrderError, parse_date
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.items import items_in
from graphtide.stream.decoding.names import ENDS, speller
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.decoding.paths import Document, Objects, getter
from graphtide.stream.decoding.payload import Parse, parsed

Samples = Mapping[str, Sequence[object]]  # the first values of each column or field, by its name

_FIELDS_PER_RECORD = 2_000
_LONGEST_TIME = 100  # characters
_LONGEST_NAME = 200  # to compare with a mistyped one


def edge_documents(raw: bytes, parse: Parse = decode, each: str | None = None) -> list[Document]:
    """The object in a record, or its items, but for any flush."""
    try:
        document = parsed(raw, parse)
    except RefusalError:
        return []
    items = items_in(document, each)
    documents = [document] if items is None else items
    return [one for one in documents if isinstance(one, dict) and one.get("op") != "flush"]


def wrapper_of(documents: Sequence[Document], fields: Fields) -> str | None:
    """The array whose items seem to be the real records, as CloudTrail's `Records` are."""
    names = list(samples_of(documents))
    if fields.settings.each or fields.find(names).keys() & ENDS:
        return None
    arrays = Counter(path for document in documents for path in _arrays_of_objects(document))
    for path, count in arrays.most_common(1):
        inside = [name.removeprefix(f"{path}.") for name in names if name.startswith(f"{path}.")]
        is_most = 2 * len(inside) >= max(len(names), 4)
        if 2 * count > len(documents) and (is_most or fields.find(inside).keys() >= {*ENDS}):
            return path
    return None


def samples_of(documents: Iterable[Document]) -> dict[str, list[object]]:
    """The values by dotted name. An array is known by its first item.

    >>> samples_of([{"a": {"b": [1, 2]}}, {"a": {"b": 3}, "c": 4}])
    {'a.b': [1, 3], 'c': [4]}
    """
    samples: dict[str, list[object]] = {}
    for document in documents:
        for name, value in islice(_leaves(document), _FIELDS_PER_RECORD):
            samples.setdefault(name, []).append(value)
    return samples


def named_in(document: Document, fields: Fields) -> dict[str, object]:
    """The values of the fields that the settings name, for those that have one."""
    names = [*chain(*fields.stated.values()), *fields.tested]
    spelled = speller(document if names else ())
    values = {name: getter([name], spelled)(Objects([document]))[0] for name in names}
    return {name: value for name, value in values.items() if value is not None}


def is_read(document: Document, fields: Fields) -> bool:
    """Whether the filters let it through."""
    if not (fields.where or fields.unless):
        return True
    named = named_in(document, fields)
    return bool(fields.is_read({name: [named.get(name)] for name in fields.tested}, 1)[0])


def nested_fields(fields: Fields, samples: Samples) -> dict[str, str]:
    """By role, the fields with a known name that are read only if the user names them."""
    return {
        role: name
        for role, name in fields.find(samples).items()
        if "." in name and role.isidentifier() and has_values(samples[name])
    }


def unread_times(fields: Fields, samples: Samples) -> list[str]:
    """The fields that seem to hold times, and are read as no other part of an edge."""
    taken = {name for role, name in fields.find(samples).items() if role != "time"}
    return [name for name, values in samples.items() if name not in taken and are_times(values)]


def nearest(wanted: str, names: Iterable[str]) -> str | None:
    """The name that `wanted` is a slip for, or that has the same last part.

    >>> nearest("event.strat", ["event.id", "event.start"]), nearest("bytes", ["network.bytes"])
    ('event.start', 'network.bytes')
    """
    known = {name.casefold(): name for name in names if len(name) <= _LONGEST_NAME}
    wanted = wanted.casefold()
    moved = [name for name in known if name.rpartition(".")[2] == wanted.rpartition(".")[2]]
    near = get_close_matches(wanted, known, 1, 0.75) or get_close_matches(wanted, moved, 1, 0)
    return known[near[0]] if near else None


def has_values(column: Sequence[object]) -> bool:
    return any(value is not None and type(value) is not dict for value in column)


def is_address(text: str) -> bool:
    """Of a host, perhaps with a port, or of a mailbox."""
    for host in (text, text.rpartition(":")[0].strip("[]")):
        with suppress(ValueError):
            return bool(ip_address(host))
    return bool(re.match(r"[^@\s]+@[^@\s]+\.", text))


def are_times(values: Sequence[object]) -> bool:
    """Whether most values are dates, or Unix times from 1985 to 2039 in some unit."""
    return 2 * sum(map(_is_time, values)) > len(values)


def _is_time(value: object) -> bool:
    if isinstance(value, list | dict) or len(text := str(value)) > _LONGEST_TIME:
        return False
    if (number := parse_number(text, None)) is not None:
        return any(5e8 * unit < number < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9))
    try:
        parse_date(text, None)
    except ValueError as error:
        return isinstance(error, DateOrderError)
    return True


def _arrays_of_objects(document: Document, depth: int = 8) -> Iterator[str]:
    for name, value in document.items():
        if isinstance(value, dict) and depth:
            yield from (f"{name}.{path}" for path in _arrays_of_objects(value, depth - 1))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield name


def _leaves(document: Document, depth: int = 8) -> Iterator[tuple[str, object]]:
    for name, value in document.items():
        if isinstance(value, list) and value:
            value = value[0]
        if isinstance(value, dict) and depth:
            yield from ((f"{name}.{path}", leaf) for path, leaf in _leaves(value, depth - 1))
        else:
            yield name, value
