"""From edges as they arrived to steps as the models take them: summed, and in a fixed order."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.models.arrays import Bools, Floats, Ints, Texts
from graphtide.models.graph.edges import StepEdges


class SummedSteps:
    """Many steps summed at once, since a stream of small steps cannot afford a sort for each."""

    def __init__(self, edges: pa.Table, step_length: int, undirected: bool) -> None:
        self._edges = edges
        ids, sources, targets = _number_ids(edges)
        if undirected:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        times = edges["time"].to_numpy()
        steps = times // step_length
        keys = _combine(steps - steps.min(), sources * len(ids) + targets)
        weights, removes = edges["weight"].to_numpy(), edges["remove"].to_numpy()

        # A removal deletes what came before it in event time; at equal times, in arrival.
        order = np.lexsort((times, keys)) if removes.any() else np.argsort(keys)
        is_first = np.diff(keys[order], prepend=-1) != 0
        starts = np.flatnonzero(is_first)
        pairs = np.cumsum(is_first) - 1
        places = np.arange(len(order))
        last_removal = np.maximum.reduceat(np.where(removes[order], places, -1), starts)
        survives = places > last_removal[pairs]

        first = order[starts]
        self._order, self._pairs = order, pairs
        self._steps = steps[first]
        self._sources, self._targets = ids[sources[first]], ids[targets[first]]
        self._weights = _sum(np.where(survives, weights[order], 0.0), pairs, starts)
        self._counts = np.add.reduceat(survives.astype(np.int64), starts)
        self._removed = last_removal >= 0

    def __iter__(self) -> Iterator[StepEdges]:
        steps, starts = np.unique(self._steps, return_index=True)
        bounds = [*starts.tolist(), len(self._steps)]
        for number, step in enumerate(steps.tolist()):
            rows = slice(bounds[number], bounds[number + 1])
            yield StepEdges(
                step,
                self._sources[rows],
                self._targets[rows],
                self._weights[rows],
                self._counts[rows],
                self._removed[rows],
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


def _number_ids(edges: pa.Table) -> tuple[Texts, Ints, Ints]:
    """The distinct ids in order, and each edge's two places among them."""
    ends = pa.chunked_array(edges["source"].chunks + edges["target"].chunks)
    encoded = ends.dictionary_encode().combine_chunks()
    order = pc.array_sort_indices(encoded.dictionary)
    place = np.empty(len(order), np.int64)
    place[order.to_numpy()] = np.arange(len(order))
    numbers = place[encoded.indices.to_numpy()]
    ids = encoded.dictionary.take(order).to_numpy(zero_copy_only=False)
    return ids, numbers[: len(edges)], numbers[len(edges) :]


def _combine(major: Ints, minor: Ints) -> Ints:
    """One key that sorts as the two do."""
    if (int(major.max()) + 1) * (int(minor.max()) + 1) >= 2**63:
        major = np.unique(major, return_inverse=True)[1]
        minor = np.unique(minor, return_inverse=True)[1]
    return major * (int(minor.max()) + 1) + minor


def _sum(weights: Floats, pairs: Ints, starts: Ints) -> Floats:
    """Rounding depends on the order of a sum, so fix it where there can be any."""
    if len(starts) < len(weights) and (weights % 1).any():
        weights = weights[np.lexsort((weights, pairs))]
    return np.add.reduceat(weights, starts)
