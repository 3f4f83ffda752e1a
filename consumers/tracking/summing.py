"""From edges as they arrived to steps as the models take them: summed, and in a fixed order."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Written, kernel
from graphtide.models.compiling.threads import side_by_side
from graphtide.models.graph.edges import Events, StepEdges
from graphtide.models.graph.ids import Ids
from graphtide.stream.edges import kept_of

_KEPT_VALUES, _KEPT_LENGTH = 5, 200  # of each field, on an edge of an alert's evidence
_Numbered = tuple[Ids, Ints]  # the distinct ids in order, and the place of each edge's among them


class Arrivals(NamedTuple):
    """The single edges of a step, in order of time. No restart changes that order."""

    edges: pa.Table
    pairs: Ints  # the row of the step that each went into
    is_swapped: Bools  # without direction, its source is that row's target

    def only(self, kept: Bools) -> "Arrivals":
        return Arrivals(self.edges.filter(kept), self.pairs[kept], self.is_swapped[kept])

    def of_rows(self, rows: Bools) -> "Arrivals":
        """As if the step had only those."""
        left = self.only(rows[self.pairs])
        return left._replace(pairs=(np.cumsum(rows) - 1)[left.pairs])


class SummedSteps:
    """Many steps summed at once, since a stream of small steps cannot afford a sort for each."""

    def __init__(self, edges: pa.Table, step_length: int, undirected: bool) -> None:
        self._edges, self._kept, self._is_undirected = edges, kept_of(edges), undirected
        (source_ids, sources), (target_ids, targets) = _number_ends(edges, undirected)
        times = edges["time"].to_numpy()
        steps = times // step_length
        times = times - steps * step_length
        keys = _combine(steps - steps.min(), sources * len(target_ids) + targets)
        weights, removes = edges["weight"].to_numpy(), edges["remove"].to_numpy()

        # A removal deletes what came before it in event time; at equal times, in arrival.
        order = np.lexsort((times, keys)) if removes.any() else np.argsort(keys)
        pair_of, firsts, counts = np.empty((3, len(order)), np.int64)
        sums, removed = np.empty(len(order)), np.empty(len(order), np.bool_)
        pairs = sum_pairs(order, keys, weights, removes, pair_of, firsts, sums, counts, removed)
        firsts, counts, counted, self._removed_at = firsts[:pairs], counts[:pairs], order, None
        if removes.any():
            starts = np.cumsum(np.bincount(pair_of)) - counts  # just after each last removal
            counted = order[np.arange(len(order)) >= starts[pair_of]]
            self._removed_at = times[order[starts - 1]]
        times = times.astype(np.min_scalar_type(step_length - 1))
        self._events = Events(counts, times[counted], weights[counted])
        if pairs < len(order) and may_round(weights):
            # So that no result depends on arrival, each pair is summed from its lightest edge up.
            _, sums = self._events.since(np.zeros(pairs, np.int64))

        self._order, self._pairs = order, pair_of
        self._steps = steps[firsts]
        self._sources, self._targets = source_ids[sources[firsts]], target_ids[targets[firsts]]
        self._weights, self._counts, self._removed = sums, counts, removed

    def __iter__(self) -> Iterator[StepEdges]:
        starts = np.flatnonzero(np.diff(self._steps, prepend=self._steps[0] - 1))
        counts, (_, times, weights) = self._counts, self._events
        row_bounds = pairwise([*starts.tolist(), len(counts)])
        event_bounds = pairwise([0, *np.add.reduceat(counts, starts).cumsum().tolist()])
        for (start, end), (first, last) in zip(row_bounds, event_bounds, strict=True):
            rows = slice(start, end)
            yield StepEdges(
                int(self._steps[start]),
                self._sources[rows],
                self._targets[rows],
                self._weights[rows],
                own_counts := counts[rows],
                self._removed[rows],
                Events(own_counts, times[first:last], weights[first:last]),
                None if self._removed_at is None else self._removed_at[rows],
                partial(self._kept_values, start, end) if self._kept else None,
            )

    def arrivals(self, step: int) -> Arrivals:
        edges, pairs, is_swapped = self._in_time_order
        low, high = self._pairs.searchsorted(rows := self._steps.searchsorted([step, step + 1]))
        return Arrivals(
            edges.slice(low, high - low), pairs[low:high] - rows[0], is_swapped[low:high]
        )

    def edges_of(self, step: int, rows: Bools) -> pa.Table:
        """The edges, as they arrived, behind some rows of a step."""
        start = self._steps.searchsorted(step)
        low, high = self._pairs.searchsorted([start, start + len(rows)])
        return self._edges.take(self._order[low:high][rows[self._pairs[low:high] - start]])

    def edges_from(self, step: int) -> pa.Table:
        """The edges, as they arrived, of a step and of all later ones."""
        low = self._pairs.searchsorted(self._steps.searchsorted(step))
        return self._edges.take(self._order[low:])

    @cached_property
    def _in_time_order(self) -> Arrivals:
        order = np.argsort(self._edges["time"].to_numpy(), kind="stable")
        edges, pairs = self._edges.take(order), np.empty_like(self._pairs)
        pairs[self._order] = self._pairs
        is_swapped = np.zeros(len(order), np.bool_)
        if self._is_undirected:
            is_swapped = pc.greater(edges["source"], edges["target"]).to_numpy()
        return Arrivals(edges, pairs[order], is_swapped)

    def _kept_values(self, start: int, end: int, source: str, target: str) -> dict[str, list[str]]:
        """Of a pair among these rows: its first few distinct ones, from the heaviest edge down."""
        row = bisect_left(
            range(end), (source, target), start, key=lambda r: (self._sources[r], self._targets[r])
        )
        own = np.sort(self._order[slice(*self._pairs.searchsorted([row, row + 1]))])
        self._edges = self._edges.combine_chunks()  # or each `take` would do so anew
        edges = self._edges.take(own).sort_by([("weight", "descending"), ("time", "ascending")])
        return {
            name: [value[:_KEPT_LENGTH] for value in values[:_KEPT_VALUES].to_pylist()]
            for name, column in kept_of(edges).items()
            if (values := column.drop_null().unique())
        }


def _number_ends(edges: pa.Table, undirected: bool) -> tuple[_Numbered, _Numbered]:
    """Without direction, the smaller id is the source."""
    sources, targets = edges["source"], edges["target"]
    if not undirected:
        return side_by_side(partial(_numbered, sources), partial(_numbered, targets), len(edges))
    ids, numbers = _numbered(pa.chunked_array(sources.chunks + targets.chunks))
    ends = numbers.reshape(2, -1)
    return (ids, ends.min(axis=0)), (ids, ends.max(axis=0))


def _numbered(ends: pa.ChunkedArray) -> _Numbered:
    encoded = ends.dictionary_encode().combine_chunks()
    order = pc.array_sort_indices(encoded.dictionary)
    place = np.empty(len(order), np.int64)
    place[order.to_numpy()] = np.arange(len(order))
    numbers = place[encoded.indices.to_numpy()]
    _, offsets, text = encoded.dictionary.take(order).cast(pa.large_string()).buffers()
    ids = Ids.between(
        np.frombuffer(text, np.uint8), np.frombuffer(offsets, np.int64, len(order) + 1)
    )
    return ids, numbers


def _combine(major: Ints, minor: Ints) -> Ints:
    """One key that sorts as the two do."""
    if (int(major.max()) + 1) * (int(minor.max()) + 1) >= 2**63:
        major = np.unique(major, return_inverse=True)[1]
        minor = np.unique(minor, return_inverse=True)[1]
    return major * (int(minor.max()) + 1) + minor


@kernel
def sum_pairs(
    order: Ints, keys: Ints, weights: Floats, removes: Bools, pair_of: Written[Ints],
    firsts: Written[Ints], sums: Written[Floats], counts: Written[Ints], removed: Written[Bools],
) -> int:  # fmt: skip
    """Sum each run of equal keys in `order`, from its last removal on. Returns how many runs."""
    pair = -1
    for place, edge in enumerate(order):
        if pair < 0 or keys[edge] != keys[firsts[pair]]:
            pair += 1
            firsts[pair], sums[pair], counts[pair], removed[pair] = edge, 0, 0, False
        pair_of[place] = pair
        if removes[edge]:
            sums[pair], counts[pair], removed[pair] = 0, 0, True
        else:
            sums[pair] += weights[edge]
            counts[pair] += 1
    return pair + 1


@kernel
def may_round(weights: Floats) -> bool:
    """Whether some sum of these may depend on its order."""
    total = 0.0
    for weight in weights:
        if weight >= 2.0**53 or weight != int(weight):
            return True
        total += weight
    return total >= 2.0**53
