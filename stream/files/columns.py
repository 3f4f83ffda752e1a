"""Which columns to read, and what to tell the user where that is not clear."""

import re
from collections.abc import Sequence

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import Fields, folded
from graphtide.stream.decoding.hints import Samples, unread_times
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.files.source import Source

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?", re.IGNORECASE)


def choose(fields: Fields, samples: Samples, source: Source, line: int | None) -> dict[str, str]:
    """The column of each role. Raises GraphtideError rather than leave out one that matters."""
    found = fields.find(samples)
    for role in [*fields.required, *fields.stated]:
        if role not in found:
            raise source.error(missing(fields, role, list(samples)), line)
        if role in fields.stated and folded(found[role]) != folded(fields.stated[role]):
            absent, used = shown(fields.stated[role]), shown(found[role])
            source.notice(f"there is no column {absent}, so {used} is read in its place", line)
    if fields.reads("time") and not {"time", "time_us"} & set(found):
        for name in unread_times(fields, samples):
            raise source.error(
                f"no time column is known, but {shown(name)} holds values such as "
                f"{shown(samples[name][0])}; pass --time-field {shown(name)}, "
                "or --time-field '' to read the file as one step",
                line,
            )
    return found


def missing(fields: Fields, role: str, names: Sequence[str]) -> str:
    present = ", ".join(map(shown, names[:20])) + (", ..." if len(names) > 20 else "")
    if role not in fields.stated:
        return f"none of {present} is known as the {role}; name it with --{role}-field"
    origin = f" (input.{role}, --{role}-field)" if role.isidentifier() else ""
    return f"there is no column {shown(fields.stated[role])}{origin} among {present}"


def are_numbers(values: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, values)) > len(values)


def are_clocks(values: Sequence[str]) -> bool:
    return 2 * sum(bool(_CLOCK.fullmatch(value)) for value in values) > len(values)


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")
