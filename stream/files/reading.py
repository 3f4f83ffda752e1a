"""The edges of a file, in time order."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphtide.stream.decoding.checking import Checker, by_graph
from graphtide.stream.decoding.decoder import own_fields
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.edges import Decoded
from graphtide.stream.files.conventions import Conventions
from graphtide.stream.files.formats import read_rows
from graphtide.stream.files.oddities import notice_oddities
from graphtide.stream.files.sorting import TimeSorter
from graphtide.stream.files.source import source_at
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_EDGES_PER_CHUNK = 65_536
_REJECTIONS_PER_CHUNK = 16_384


def read_edges(
    path: Path | str,
    settings: InputSettings,
    limits: LimitSettings,
    *,
    now: int,
    arrival_order: bool = False,
    on_progress: Callable[[int, int | None], None] | None = None,
) -> Iterator[Decoded]:
    """First the rejected rows, then the edges in time order; equal times keep the file's order.

    With `arrival_order`, all of them keep it.
    `-` is standard input, and `now` is microseconds. An edge's `offset` is its line. The whole
    file is read before the first edge is given, so a GraphtideError about the file never follows
    one. `on_progress` gets (edges read, None) until then, and (edges given, all edges) after.
    """
    report = on_progress or (lambda done, total: None)
    with (
        source_at(path) as source,
        closing(TimeSorter("rank" if arrival_order else "time")) as sorter,
    ):
        fields = Fields.of_edges(settings)
        all_rows = partial(read_rows, source, fields, own_fields(settings), settings, limits)
        conventions = Conventions(source, all_rows)
        for rows in all_rows():
            settings = conventions.settle(settings, rows)
            notice_oddities(rows, source)
            count = len(rows.places)
            times = (
                pa.nulls(count, pa.int64()) if rows.has_times else pa.array(np.zeros(count, "i8"))
            )
            edges, refusals = Checker(settings, limits).check(
                rows.values, rows.lines, rows.rows_in_line, times, now
            )
            sorter.add(edges)
            rejections = rows.rejected(refusals, source.name)
            while rejected := list(islice(rejections, _REJECTIONS_PER_CHUNK)):
                yield Decoded(rejected=rejected)
            report(sorter.count, None)
        given = 0
        for edges in sorter.sorted():
            for start in range(0, len(edges), _EDGES_PER_CHUNK):
                chunk = edges.slice(start, _EDGES_PER_CHUNK)
                yield Decoded(by_graph(chunk))
                given += len(chunk)
                report(given, sorter.count)
