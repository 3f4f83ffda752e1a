"""The findings about a sample, in the order in which a new user needs them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa
from rich.cells import cell_len

from graphtide.consumers.cli.inspection.starting_settings import starting_settings
from graphtide.consumers.settings import Settings
from graphtide.stream.decoding.fields import OWN_MARK
from graphtide.stream.errors import GraphtideError
from graphtide.stream.escaping import for_terminal
from graphtide.stream.inspection.guessing import Guess, guess_mapping, kind_by_names
from graphtide.stream.inspection.profile import Field, profile
from graphtide.stream.inspection.sample import Reading, Sample
from graphtide.stream.inspection.timing import Spread, Timing, shape_of, timing_of
from graphtide.stream.moments import moment
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.wording import counted, rough_duration

_FIELDS_SHOWN = 80
_EDGES_SHOWN = 5
_WIDEST_CELL = 48


def print_report(name: str, sample: Sample, settings: Settings, now: int, is_watched: bool) -> None:
    """Unless it `is_watched` on a terminal, all but the settings is printed as TOML's comments.

    Raises GraphtideError, after the report, if even its own suggestion gives no edge.
    """
    fields, records = profile(sample.documents), len(sample.documents)
    guesses = [Guess(key, value) for key, value in sample.needs.items()]
    guesses += guess_mapping(fields, records, settings.input)
    if not (settings.input.source or {"source", "edges"} & {guess.key for guess in guesses}):
        guesses = guesses if settings.input.edges or OWN_MARK in fields else []  # the rest is noise
    taken = {guess.key: guess.value for guess in guesses if not guess.is_offer}
    suggested = InputSettings.model_validate(settings.input.model_dump(exclude_unset=True) | taken)
    before, after = sample.read(settings.input, now), sample.read(suggested, now)

    lines = [f"Fields in {counted(records, 'record')} of {name}", *_fields(fields, records)]
    lines += ["", "With the current settings", *_reading(before)]
    if (before.edges, before.failure) != (after.edges, after.failure) or len(after.rejected) != len(
        before.rejected
    ):
        lines += ["", "With the settings below", *_reading(after)]
    timing = timing_of(after.edges)
    if after.count:
        lines += ["", "Time", *_timing(timing)]
    for line in map(for_terminal, [*lines, "", "Settings to start from"]):
        print(line if is_watched else f"# {line}".rstrip())
    kind = sample.declared_kind or kind_by_names(suggested)
    shape = shape_of(pa.concat_tables(after.edges), kind) if after.count else None
    print("", *starting_settings(settings, guesses, shape, timing), sep="\n")
    if not after.count:
        has_ends = (
            taken.keys() & {"source", "edges"} or settings.input.source or settings.input.edges
        )
        raise GraphtideError(
            f"{name} gives no edge under these settings; the report says why"
            if has_ends
            else f"there is no good guess for the ends of an edge in {name}; name them with "
            "--source-field and --target-field, or first turn its lines into JSON or CSV"
        )


def _fields(fields: Mapping[str, Field], records: int) -> Iterator[str]:
    rows = [
        [
            each.name,
            each.kind,
            f"{len(each.values) / records:.0%}",
            f"{len(each.counts):,}",
            ", ".join(value for value, _ in each.counts.most_common(4)),
        ]
        for each in list(fields.values())[:_FIELDS_SHOWN]
    ]
    yield from (
        _table(["field", "holds", "in", "values", "most often"], rows) if rows else ["  None"]
    )
    if len(fields) > _FIELDS_SHOWN:
        yield f"  and {len(fields) - _FIELDS_SHOWN:,} more"


def _reading(reading: Reading) -> Iterator[str]:
    if reading.failure:
        yield f"  The file is refused: {reading.failure}"
        return
    passed_over = f", {reading.passed_over:,} passed over" if reading.passed_over else ""
    yield f"  {counted(reading.count, 'edge')}, {len(reading.rejected):,} rejected{passed_over}"
    first = [edge for edges in reading.edges for edge in edges[:_EDGES_SHOWN].to_pylist()]
    rows = [
        [
            f"{moment(edge['time']):%F %TZ}" if edge["dated"] or edge["time"] else "none",
            edge["graph"],
            edge["source"],
            edge["target"],
            "remove" if edge["remove"] else f"{edge['weight']:.12g}",
        ]
        for edge in first[:_EDGES_SHOWN]
    ]
    yield from _table(["time", "graph", "source", "target", "weight"], rows) if rows else ()
    for code, count in Counter(each.code for each in reading.rejected).most_common():
        one = next(each for each in reading.rejected if each.code == code)
        place = (
            f"line {one.line}" if one.line else f"offset {one.offset} of partition {one.partition}"
        )
        yield f"  Rejected as {code}: {count:,}, such as {place}: {one.reason}"
    yield from (f"  Note: {notice}" for notice in reading.notices)


def _timing(timing: Timing | None) -> Iterator[str]:
    if timing is None:
        yield "  No edge states a time. A topic's are dated by Kafka, and a file is one step."
        return
    yield f"  From {moment(timing.first):%F %TZ} to {moment(timing.last):%F %TZ}"
    if timing.out_of_order:
        share = f"{timing.out_of_order:.1%}"
        yield f"  {share} of the edges are late, behind a newer one: {_spread(timing.behind)}"
    else:
        yield "  No edge is late: they come in time order"
    if timing.delay and timing.delay.median < -60:
        ahead = rough_duration(-timing.delay.median)
        yield f"  Their times are {ahead} ahead of Kafka's timestamps; check input.timezone"
    elif timing.delay:
        yield f"  From an edge's time to its Kafka timestamp: {_spread(timing.delay)}"


def _spread(spread: Spread) -> str:
    median, p99, most = (rough_duration(max(seconds, 0)) for seconds in spread)
    return f"half of all within {median}, 99% within {p99}, the worst {most}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    cells = [[_short(for_terminal(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        yield f"  {'  '.join(padded)}".rstrip()


def _short(text: str) -> str:
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."
