"""How late a sample's edges run, and the shape of graph that suits them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.hints import is_address
from graphtide.stream.settings.base import SECOND, parse_duration

# Each with a window that holds enough such steps.
_STEPS = {"1m": "1d", "10m": "7d", "1h": "30d", "1d": "365d"}
_EDGES_PER_STEP = 10
_ENOUGH_EDGES = 50


class Spread(NamedTuple):
    """In seconds."""

    median: float
    p99: float
    most: float

    @classmethod
    def of(cls, microseconds: NDArray[np.int64]) -> "Spread":
        return cls(*(np.quantile(microseconds, [0.5, 0.99, 1], method="higher") / SECOND).tolist())


class Timing(NamedTuple):
    first: int
    last: int
    out_of_order: float  # the share of edges that come after a newer one
    behind: Spread  # of all edges, behind the newest before them in their partition or file
    delay: Spread | None  # from an edge's time to its record's Kafka timestamp


class Shape(NamedTuple):
    kind: str
    step: str
    window: str
    edges_per_step: int | None  # None if the sample is too small to tell


def timing_of(runs: Sequence[pa.Table]) -> Timing | None:
    """None unless some edge states its time."""
    dated = [edges for run in runs if len(edges := run.filter(run["dated"]))]
    if not dated:
        return None
    times = [edges["time"].to_numpy() for edges in dated]
    behind = np.concatenate([np.maximum.accumulate(each) - each for each in times])
    delays = [pc.subtract(e["sent"], e["time"]) for e in dated if "sent" in e.column_names]
    return Timing(
        int(min(map(np.min, times))),
        int(max(map(np.max, times))),
        float(np.mean(behind > 0)),
        Spread.of(behind),
        Spread.of(np.concatenate([each.to_numpy() for each in delays])) if delays else None,
    )


def shape_of(edges: pa.Table, known_kind: str | None) -> Shape:
    """The shortest step that is no finer than the times, and that usually holds some edges."""
    times = edges["time"].to_numpy()
    is_small = len(times) < _ENOUGH_EDGES
    for step in _STEPS:
        length = parse_duration(step)
        usual = int(np.median(np.unique(times // length, return_counts=True)[1]))
        coarser = (parse_duration(other) for other in _STEPS if parse_duration(other) > length)
        is_too_fine = len(np.unique(times)) > 1 and any(
            (times % size == 0).all() for size in coarser
        )
        if not is_too_fine and (is_small or usual >= _EDGES_PER_STEP):
            break
    return Shape(known_kind or _kind_of(edges), step, _STEPS[step], None if is_small else usual)


def _kind_of(edges: pa.Table) -> str:
    """Directed if the ends are things of one kind, as when some nodes are at both."""
    sources, targets = (set(edges[end].unique().to_pylist()) for end in ("source", "target"))
    are_shared = 20 * len(sources & targets) > min(len(sources), len(targets))
    source, target = min(sources), min(targets)
    are_addresses = is_address(source) and is_address(target) and ("@" in source) == ("@" in target)
    return "directed" if are_shared or are_addresses else "bipartite"
