"""Which columns to read, and what to tell the user where that is not clear."""

import re
from collections.abc import Sequence

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.doubts import about_choices, about_removals
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.hints import Samples, unread_times
from graphtide.stream.decoding.names import folded, speller
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.files.source import Source

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?", re.IGNORECASE)


def usable(
    sampled: Sequence[tuple[Fields, Samples]], source: Source, line: int | None
) -> list[Fields]:
    """The mappings whose ends the file has. Raises GraphtideError rather than misread it."""
    kept, lacks = [], []
    for fields, samples in sampled:
        if lack := why_lacking(fields, list(samples)):
            lacks.append((fields, lack))
        else:
            _check(fields, samples, source, line)
            kept.append(fields)
    if not kept:
        raise source.error(lacks[0][1], line)
    for fields, lack in lacks:
        source.notice(f"{fields.section} gives no edge: {lack}", line)
    return kept


def why_lacking(fields: Fields, names: Sequence[str]) -> str | None:
    """Unless these columns are enough for an edge."""
    found, spelled = fields.find(names), speller(names)
    if absent := [role for role in fields.required if role not in found]:
        return fields.why_unpaired(names) or _missing(fields, absent[0], names)
    if fields.where and not any(map(spelled, fields.where.names)):
        return _no_column(shown(fields.where.names[0]), fields.setting("where"), names)
    return None


def _check(fields: Fields, samples: Samples, source: Source, line: int | None) -> None:
    names = list(samples)
    found, spelled = fields.find(names), speller(names)
    for role, stated in fields.stated.items():
        if role not in found:
            raise source.error(_missing(fields, role, names), line)
        if folded(found[role]) not in map(folded, stated):
            absent, used = fields.named(role), shown(found[role])
            source.notice(f"there is no column {absent}, so {used} is read in its place", line)
    for key in ("where", "unless", "remove_when"):
        for name in getattr(fields, key).names:
            if not spelled(name):
                source.notice(_no_column(shown(name), fields.setting(key), names), line)
    if fields.reads("time") and not {"time", "time_us"} & set(found):
        for name in unread_times(fields, samples):
            raise source.error(
                f"no time column is known, but {shown(name)} holds values such as "
                f"{shown(samples[name][0])}; pass --time-field {shown(name)}, "
                "or --time-field '' to read the file as one step",
                line,
            )
    if name := spelled("type"):  # as Gephi exports it
        for kind in ("directed", "undirected"):
            if {str(value).lower() for value in samples[name]} == {kind}:
                source.declares(kind)
    if "time" in found and are_clocks(samples[found["time"]]):
        names = [name for name in names if folded(name) != "date"]  # it is read with the clock
    for doubt in (*about_choices(fields, names), *about_removals(fields, samples)):
        source.notice(doubt.text, line)


def _missing(fields: Fields, role: str, names: Sequence[str]) -> str:
    if role not in fields.stated:
        return f"none of {_listed(names)} is known as the {role}; name it with --{role}-field"
    origin = fields.setting(role) if role.isidentifier() else "the query"
    return _no_column(fields.named(role), origin, names)


def _no_column(name: str, origin: str, names: Sequence[str]) -> str:
    return f"there is no column {name}, which {origin} names, among {_listed(names)}"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:20])) + (", ..." if len(names) > 20 else "")


def date_beside(time: str, samples: Samples) -> str | None:
    """The column of dates that goes with this one, if it holds only times of day."""
    dates = (name for name in samples if folded(name) == "date")
    return next(dates, None) if are_clocks(samples[time]) else None


def are_numbers(values: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, values)) > len(values)


def are_clocks(values: Sequence[object]) -> bool:
    return 2 * sum(bool(_CLOCK.fullmatch(str(value))) for value in values) > len(values)


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")
