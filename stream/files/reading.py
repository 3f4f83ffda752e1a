"""The edges of a file, in time order."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from itertools import islice
from pathlib import Path

import pyarrow as pa

from graphtide.stream.decoding.checking import Checked, Checker, by_graph
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.kept import unfilled, why_unfilled
from graphtide.stream.decoding.outcome import all_edges, count_passed_over
from graphtide.stream.edges import Decoded
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.conventions import Conventions
from graphtide.stream.files.formats import read_chunks
from graphtide.stream.files.oddities import notice_oddities
from graphtide.stream.files.sorting import TimeSorter
from graphtide.stream.files.source import Rows, Source, source_at
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.wording import counted

_EDGES_PER_CHUNK = 65_536
_REJECTIONS_PER_CHUNK = 16_384


def read_edges(
    path: Path | str | Rows,
    settings: InputSettings,
    limits: LimitSettings,
    *,
    now: int,
    kind: str | None = None,
    arrival_order: bool = False,
    on_progress: Callable[[int, int | None], None] | None = None,
    on_read: Callable[[str, pa.Table], None] = lambda graph, edges: None,
) -> Iterator[Decoded]:
    """First the rejected rows, then the edges in time order; equal times keep the file's order.

    With `arrival_order`, all of them keep it. A file that says its graph is not of this `kind`
    gets a notice. One that gives neither an edge nor a rejection is refused.

    `-` is standard input, and `now` is microseconds. An edge's `offset` is its line. The whole
    file is read before the first edge is given, so a GraphtideError about the file never follows
    one. `on_progress` gets (edges read, None) until then, and (edges given, all edges) after.
    `on_read` is shown each graph's edges as they are read.
    """
    report = on_progress or (lambda done, total: None)
    with (
        source_at(path, kind) as source,
        closing(TimeSorter("rank" if arrival_order else "time")) as sorter,
    ):
        passed_over, by_mapping, is_any_rejected = 0, Counter[str](), False
        lacking = settings.keep
        for chunk, parts in checked_chunks(source, settings, limits, now):
            sorter.add(edges := all_edges(parts))
            lacking = unfilled(lacking, edges)
            for graph, own in by_graph(edges).items():
                on_read(graph, own)
            passed_over += count_passed_over(parts)
            by_mapping.update({part.gathered.fields.section: len(part.edges) for part in parts})
            rejections = chunk.rejected(parts, source.name)
            while rejected := list(islice(rejections, _REJECTIONS_PER_CHUNK)):
                is_any_rejected = True
                yield Decoded(rejected=rejected)
            report(sorter.count, None)
        # Rejections tell the cause themselves, and a table may be one batch among many.
        if source.rows is None and (sorter.count or not is_any_rejected):
            _check_edges(source, passed_over, by_mapping)
        for name in lacking if sorter.count else ():
            source.notice(f"{why_unfilled(name)}; `graphtide inspect` shows the file's fields")
        if passed_over:
            yield Decoded(passed_over=passed_over)
        given = 0
        for edges in sorter.sorted():
            for start in range(0, len(edges), _EDGES_PER_CHUNK):
                part = edges.slice(start, _EDGES_PER_CHUNK)
                yield Decoded(by_graph(part))
                given += len(part)
                report(given, sorter.count)


def checked_chunks(
    source: Source, settings: InputSettings, limits: LimitSettings, now: int
) -> Iterator[tuple[Chunk, list[Checked]]]:
    """In the file's order, each with what every mapping made of it."""
    mappings, own = Fields.all_of(settings), Fields.own(settings)
    chunks = partial(read_chunks, source, mappings, own, settings, limits)
    conventions = cache(partial(Conventions, source, chunks))
    for chunk in chunks():
        parts = []
        for number, gathered in enumerate(chunk.parts):
            known = conventions(number)
            checker = Checker(known.settle(chunk), limits, known.hours)
            parts.append(checker.check(gathered, chunk.run(gathered), now))
            notice_oddities(parts[-1], chunk, source)
        yield chunk, parts


def _check_edges(source: Source, passed_over: int, edges_by_mapping: Counter[str]) -> None:
    advice = "`graphtide inspect` shows the values that the file has"
    if passed_over and not edges_by_mapping.total():
        rows = counted(passed_over, "row")
        raise source.error(f"no edge is left, with {rows} passed over by the filters; {advice}")
    if not edges_by_mapping.total():
        raise source.error("it holds no edge")
    for section, count in edges_by_mapping.items():
        if not count and section != "input":
            source.notice(f"{section} gives no edge; {advice}")
