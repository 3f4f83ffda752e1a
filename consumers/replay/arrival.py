"""Cuts a file's rows so that the tracker takes them as it would one by one, but far faster."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.models.arrays import Ints
from graphtide.stream.edges import Decoded


def one_close_at_a_time(chunks: Iterable[Decoded], settings: TrackingSettings) -> Iterator[Decoded]:
    """Each piece ends with a row that may close a step. Until such a row, order decides nothing."""
    for chunk in chunks:
        yield Decoded(rejected=chunk.rejected)
        for graph, edges in chunk.edges.items():
            shape = settings.for_graph(graph).graph
            passed = (edges["time"].to_numpy() - shape.lateness) // shape.step
            ends = np.union1d(_moves(passed) + 1, [0, len(edges)])
            for start, end in pairwise(ends.tolist()):
                yield Decoded({graph: edges[start:end]})
        yield Decoded(flushes=chunk.flushes)


def _moves(passed: Ints) -> Ints:
    """The rows with which a step is first reached: by two in a row, or by one soon after them."""
    borne_out = np.maximum.accumulate(np.minimum(passed, np.append(-1, passed[:-1])))
    following = np.maximum.accumulate(np.where(passed <= borne_out + 2, passed, -1))
    return np.flatnonzero(np.diff(borne_out, prepend=-1) | np.diff(following, prepend=-1))
