"""Cuts a file's rows so that the tracker takes them as it would one by one, but far faster."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from graphtide.consumers.settings.sections import GraphSettings
from graphtide.stream.edges import Decoded


def one_close_at_a_time(chunks: Iterable[Decoded], shape: GraphSettings) -> Iterator[Decoded]:
    """Each piece ends with a row that may close a step. Until such a row, order decides nothing."""
    for chunk in chunks:
        yield Decoded(rejected=chunk.rejected)
        for graph, edges in chunk.edges.items():
            passed = (edges["time"].to_numpy() - shape.lateness) // shape.step
            # A time that two rows in a row have reached is believed, and so is the step after it.
            borne_out = np.maximum.accumulate(np.minimum(passed, np.append(-1, passed[:-1])))
            believed = np.maximum.accumulate(np.where(passed <= borne_out + 2, passed, -1))
            moves = np.diff(borne_out, prepend=-1) | np.diff(believed, prepend=-1)
            ends = np.union1d(np.flatnonzero(moves) + 1, [0, len(edges)])
            for start, end in pairwise(ends.tolist()):
                yield Decoded({graph: edges[start:end]})
        yield Decoded(flushes=chunk.flushes)
