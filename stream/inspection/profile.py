"""The fields of some records, and what each holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from graphtide.stream.decoding.hints import are_times, is_address, samples_of
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.decoding.paths import Document, parents_of
from graphtide.stream.decoding.values import PLACEHOLDERS, is_blank
from graphtide.stream.files.columns import are_clocks

_MOST_FIELDS = 500
_VALUES_JUDGED = 50
_REQUEST = re.compile(r"[A-Z]+ \S+ HTTP/[\d.]+")
_CURRENCIES = "$€£¥ "


@dataclass
class Field:
    name: str
    values: dict[int, object] = field(default_factory=dict)  # by record; placeholders are left out

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(map(as_text, self.values.values()))

    @cached_property
    def kind(self) -> str:
        some = list(self.counts)[:_VALUES_JUDGED]
        if not some:
            return "nothing"
        if are_times(some):
            return "times"
        if are_clocks(some):
            return "clocks"
        if 2 * sum(map(is_address, some)) > len(some):
            return "addresses"
        if 2 * sum(bool(_REQUEST.fullmatch(text)) for text in some) > len(some):
            return "requests"
        for mark in ".,":
            numbers = [parse_number(text.strip(_CURRENCIES), mark) for text in some]
            if None not in numbers:
                return (
                    "fractions" if any(number and number % 1 for number in numbers) else "numbers"
                )
        return "text"


def profile(documents: Sequence[Document]) -> dict[str, Field]:
    """By dotted name, in the order first seen."""
    fields: dict[str, Field] = {}
    placeholders = set(PLACEHOLDERS.to_pylist())
    for number, document in enumerate(documents):
        for name, (value, *_) in samples_of([document]).items():
            if name not in fields and len(fields) < _MOST_FIELDS and name.isprintable():
                fields[name] = Field(name)
            is_plain = not is_blank(value) and not isinstance(value, list | dict)
            if name in fields and is_plain and value not in placeholders:
                fields[name].values[number] = value
    parents = parents_of(fields)
    return {name: each for name, each in fields.items() if each.values or name not in parents}


def as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
