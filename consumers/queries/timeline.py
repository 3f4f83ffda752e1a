"""The query for which times resemble each other, and which stand alone."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from graphtide.consumers.queries.catalog import BadQueryError, file_query, query
from graphtide.consumers.queries.memory import claim
from graphtide.consumers.queries.results import Part, Result
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.arrays import Ints
from graphtide.models.explanations.ties import leaders
from graphtide.models.explanations.timeline.clusters import cluster_times, representative_scores
from graphtide.models.explanations.timeline.events import Events
from graphtide.models.explanations.timeline.scales import BLOCK, MAX_TIMES, Scale
from graphtide.stream.files import read_table
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import format_duration, parse_duration

logger = logging.getLogger(__name__)

_USUAL_SCALES = "1s 10s 1m 5m 15m 1h 3h 6h 1d 1w 30d 365d"
_USUAL_TIMES = 200
_MOST_SCALES = 8

Scales = Annotated[
    Sequence[str],
    Field(
        max_length=_MOST_SCALES,
        description='A length of time to compare, such as "1h"; else one that fits.',
    ),
]
ClusterCount = Annotated[
    int | None, Field(ge=1, le=50, description="How many clusters; else the data decides.")
]
Count = Annotated[int, Field(ge=1, le=100, description="How many nodes, per cluster and type.")]


class Period(Part):
    scale: str
    time: datetime
    """Its start."""
    events: int
    cluster: int
    """From 1 within each scale, in order of first appearance."""
    odd: bool
    """It is a cluster by itself."""
    isolation: float
    """From 0, if its nodes are mostly active at other times, to 1, if only at this one."""
    x: float
    """With `y`, a place on a plot where similar times are close."""
    y: float


class Cluster(Part):
    scale: str
    cluster: int
    size: int
    first: datetime
    last: datetime
    odd: bool


class Representative(Part):
    scale: str
    cluster: int
    type: str
    """`source` or `target` in a bipartite graph, else `node`; for a table, the entity's name."""
    node: str
    score: float


class Timeline(Result):
    steps: list[Period]
    """Each period that has an event, by scale and then by time."""
    clusters: list[Cluster]
    representatives: list[Representative]
    """The nodes that are near one cluster and far from the others."""


@query
def timeline(
    graph: FrozenGraph, *, scale: Scales = (), clusters: ClusterCount = None, k: Count = 3
) -> Timeline:
    """Which recent times resemble each other, which are odd, and who makes them so."""
    events = Events.of_history(graph.history, graph.view.kind)
    events = replace(events, times=events.times * graph.step_length)
    scales = _scales(events, scale, graph.step_length, graph.walk.damping, clusters)
    return _timeline(graph.name, graph.time, events, scales, clusters, k)


@file_query("timeline")
def event_timeline(
    file: Path,
    settings: Settings,
    *,
    entity: Annotated[
        Sequence[str],
        Field(
            min_length=1,
            description="With --file: a COLUMN of entities, or TYPE=COLUMN,COLUMN for several.",
        ),
    ],
    attribute: Annotated[
        Sequence[str], Field(description="With --entity: ENTITY=COLUMN, a column describing it.")
    ] = (),
    event: Annotated[
        str | None, Field(description="With --entity: a column that joins rows into one event.")
    ] = None,
    scale: Scales = (),
    clusters: ClusterCount = None,
    k: Count = 3,
) -> Timeline:
    """The timeline of a table of events, with any number of entity types and attributes."""
    events = _read_events(Path(file), settings, entity, attribute, event)
    own = settings.for_graph(settings.input.default_graph)
    step = own.graph.step
    scales = _scales(events, scale, 1 if scale else step, own.proximity.damping, clusters)
    end = moment((int(events.times.max()) // step + 1) * step)
    return _timeline(settings.input.default_graph, end, events, scales, clusters, k)


def _read_events(
    file: Path,
    settings: Settings,
    entity: Sequence[str],
    attribute: Sequence[str],
    event: str | None,
) -> Events:
    types: dict[str, list[str]] = {}
    for name, _, columns in (text.partition("=") for text in entity):
        types.setdefault(name, []).extend(columns.split(",") if columns else [name])
    described = {}
    for text in attribute:
        owner, _, column = text.partition("=")
        if not column:
            raise BadQueryError(f"write an attribute as ENTITY=COLUMN, not {text!r}")
        described[column] = owner
    names = [*(name for names in types.values() for name in names), *described]
    names = list(dict.fromkeys([*names, event] if event else names))
    table = read_table(file, settings.input, settings.limits, names)
    for first in table.rejected[:1]:
        count = len(table.rejected)
        logger.warning("Rows rejected: %d, first line %s: %s", count, first.line, first.reason)
    cells = {n: table.columns[n].fill_null("").to_numpy(zero_copy_only=False) for n in names}
    return Events.of_table(
        table.times,
        {name: [cells[column] for column in columns] for name, columns in types.items()},
        {column: (owner, cells[column]) for column, owner in described.items()},
        cells[event] if event else None,
    )


def _scales(
    events: Events, asked: Sequence[str], step: int, damping: float, clusters: int | None
) -> list[Scale]:
    """Only the finest is walked. The others follow from it."""
    asked = [text for each in asked for text in each.split(",")]
    if len(asked) > _MOST_SCALES:
        raise BadQueryError(f"a timeline has at most {_MOST_SCALES} scales")
    widths = sorted(set(map(parse_duration, asked))) or [_fitting_width(events.times, step)]
    for width in widths:
        if not width:
            raise BadQueryError("a scale must be longer than 0")
        if width % (unit := step if width == widths[0] else widths[0]):
            wrong, right = format_duration(width), format_duration(unit)
            raise BadQueryError(f"the scale {wrong} is not a multiple of {right}")
    ids = sum(len(link.ids) for link in events.types.values())
    times = min(len(np.unique(events.times // widths[0])), MAX_TIMES)
    walks = 48 * ids * max(BLOCK, clusters or 0)
    claim(550 * len(events.times) + walks + 64 * times**2, "a coarser scale")
    finest = Scale.finest(events, widths[0], damping)
    return [finest, *map(finest.coarser, widths[1:])]


def _fitting_width(times: Ints, step: int) -> int:
    times = np.unique(times)
    usual = [step, *(w for w in map(parse_duration, _USUAL_SCALES.split()) if w % step == 0)]
    for width in usual:
        if len(np.unique(times // width)) <= _USUAL_TIMES:
            return width
    return (int(times[-1] - times[0]) // (step * _USUAL_TIMES) + 1) * step


def _timeline(
    graph: str, end: datetime, events: Events, scales: list[Scale], count: int | None, k: int
) -> Timeline:
    answer = Timeline(graph=graph, time=end, steps=[], clusters=[], representatives=[])
    for scale in scales:
        name = format_duration(scale.width)
        labels, places = cluster_times(scale, count and min(count, len(scale.times)))
        odd = (np.bincount(labels) == 1) & (len(labels) > 2)
        starts = [moment(time) for time in scale.times.tolist()]
        rows = zip(starts, scale.counts, labels, scale.isolation(), places, strict=True)
        answer.steps.extend(
            Period(
                scale=name,
                time=start,
                events=size,
                cluster=label + 1,
                odd=bool(odd[label]),
                isolation=isolation,
                x=x,
                y=y,
            )
            for start, size, label, isolation, (x, y) in rows
        )
        for label in range(len(odd)):
            members = np.flatnonzero(labels == label)
            answer.clusters.append(
                Cluster(
                    scale=name,
                    cluster=label + 1,
                    size=len(members),
                    first=starts[members[0]],
                    last=starts[members[-1]],
                    odd=bool(odd[label]),
                )
            )
        answer.representatives.extend(_representatives(events, scale, labels, k))
    return answer


def _representatives(
    events: Events, scale: Scale, labels: Ints, k: int
) -> Iterator[Representative]:
    for cluster, row in enumerate(representative_scores(scale, labels), 1):
        for name, link in events.types.items():
            scores = row[scale.walk.spans[name]]
            for i in leaders(np.where(scores > 0, scores, -np.inf), k, link.ids.__getitem__):
                yield Representative(
                    scale=format_duration(scale.width),
                    cluster=cluster,
                    type=name,
                    node=link.ids[i],
                    score=scores[i],
                )
