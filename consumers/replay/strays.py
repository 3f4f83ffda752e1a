"""Finds the wrong dates in a file: a few last rows, beyond a gap far longer than any other.

Believed, they would move the window past all the other rows.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphtide.consumers.settings import Settings
from graphtide.consumers.settings.sections import GraphSettings
from graphtide.consumers.tracking.refusals import refuse
from graphtide.models.arrays import Ints
from graphtide.stream.decoding import Code
from graphtide.stream.edges import Decoded
from graphtide.stream.files import read_edges
from graphtide.stream.files.source import Rows
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import SECOND
from graphtide.stream.steps import with_partition
from graphtide.stream.wording import counted, rough_duration

_MINUTE = 60 * SECOND
_FAR = 10  # times the longest other gap
_LEAST_GAP = 60  # minutes
_FEW = 0.2  # of the rows, or of the minutes that have any
# Rows are traffic that has resumed if they fall in a minute for each day of the gap, within these.
_RESUMED_MINUTES = 3, 500
_DAY = 1_440  # minutes
_FADED = 10  # half-lives
_PARTS_KEPT = 64

logger = logging.getLogger(__name__)


class Gap(NamedTuple):
    """Times are in microseconds, to the minute."""

    start: int
    end: int
    rows_beyond: int
    is_stray: bool

    def __str__(self) -> str:
        length = rough_duration((self.end - self.start) / SECOND)
        return f"a gap of {length}, far longer than any other, from {moment(self.start):%FT%RZ}"


def read_file(
    file: Path | Rows,
    settings: Settings,
    *,
    kind: str | None = None,
    arrival_order: bool = False,
    on_progress: Callable[[int, int | None], None] | None = None,
) -> Iterator[Decoded]:
    """As `read_edges`, but stray rows are rejected. Other rows beyond such a gap get a notice."""
    minutes: defaultdict[str, _Minutes] = defaultdict(_Minutes)
    gaps: dict[str, list[Gap]] = {}

    def count(graph: str, edges: pa.Table) -> None:
        minutes[graph].add(edges["time"].to_numpy() // _MINUTE)

    now, may_reject = time.time_ns() // 1_000, settings.input.stray_dates == "reject"
    for chunk in read_edges(
        file, settings.input, settings.limits,
        now=now, kind=kind, arrival_order=arrival_order, on_progress=on_progress, on_read=count,
    ):  # fmt: skip
        for graph in list(chunk.edges):
            if graph not in gaps:
                span = _span(settings.for_graph(graph).graph) if may_reject else None
                gaps[graph] = minutes.pop(graph).far_gaps(span)
            _screen(chunk, graph, gaps[graph], str(file))
        yield chunk


def _span(shape: GraphSettings) -> int | None:
    """The leap that would empty the graph."""
    return {"window": shape.window, "decay": _FADED * shape.half_life}.get(shape.aggregation)


def _screen(chunk: Decoded, graph: str, gaps: list[Gap], file: str) -> None:
    """A gap leaves the list once it has had its notice."""
    for gap in list(gaps):
        edges = chunk.edges[graph]
        if not (is_beyond := edges["time"].to_numpy() >= gap.end).any():
            continue
        beyond = edges.filter(is_beyond)
        if not gap.is_stray:
            rows, line = counted(gap.rows_beyond, "row"), beyond["offset"][0].as_py()
            logger.warning("%s, line %d: the first of %s beyond %s", file, line, rows, gap)
            gaps.remove(gap)
            continue
        reason = f"it is dated beyond {gap}; if that is right, set input.stray_dates=keep"
        for rejected in refuse(graph, with_partition(beyond, 0), Code.STRAY_TIME, reason):
            place = {"file": file, "line": rejected.offset, "partition": None, "offset": None}
            chunk.rejected.append(rejected.model_copy(update=place))
        chunk.edges[graph] = edges.filter(~is_beyond)
    if not len(chunk.edges[graph]):
        del chunk.edges[graph]


class _Minutes:
    """How many rows each minute has."""

    def __init__(self) -> None:
        self._parts: list[tuple[Ints, Ints]] = []

    def add(self, minutes: Ints) -> None:
        self._parts.append(np.unique(minutes, return_counts=True))
        if len(self._parts) > _PARTS_KEPT:
            self._parts = [self._merged()]

    def far_gaps(self, span: int | None) -> list[Gap]:
        """In order. The last may be stray, if it would take half of `span` from the graph."""
        minutes, counts = self._merged()
        lengths, before, total = np.diff(minutes), np.cumsum(counts)[:-1], int(counts.sum())
        places = np.arange(len(lengths))
        is_last = (len(lengths) - places <= _FEW * len(minutes)) & (2 * before > total)
        is_last |= total - before <= _FEW * total
        # The first rows may be wrong too, and their gap must not excuse another.
        usual = int(lengths[~is_last & (places + 1 > _FEW * len(minutes))].max(initial=0))
        gaps = []
        for place in np.flatnonzero(is_last & (lengths > max(usual, _LEAST_GAP // _FAR))).tolist():
            if lengths[place] <= max(_FAR * usual, _LEAST_GAP):
                usual = max(usual, int(lengths[place]))
                continue
            start, end = int(minutes[place]) * _MINUTE, int(minutes[place + 1]) * _MINUTE
            is_brief = len(lengths) - place < np.clip(lengths[place] / _DAY, *_RESUMED_MINUTES)
            is_stray = bool(is_brief) and span is not None and end - start >= span // 2
            gaps.append(Gap(start, end, total - int(before[place]), is_stray))
            if is_stray:
                break
        return gaps

    def _merged(self) -> tuple[Ints, Ints]:
        minutes, counts = map(np.concatenate, zip(*self._parts, strict=True))
        distinct, places = np.unique(minutes, return_inverse=True)
        return distinct, np.bincount(places, counts).astype(np.int64)
