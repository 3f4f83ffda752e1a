"""The loops of `strangers` and `spread`."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS, SLOW, SPAN_COUNT, retained
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

ANY, NEWCOMERS = 0, 1  # which sources a measure of `spread` counts


@subroutine
def is_stranger(end: np.void) -> bool:
    return bool(end["elapsed"] == math.inf)


@kernel
def count_strangers(
    ends: Members, ends_of: Matrix[Ints], most_slow: float, counts: Written[Matrix[Floats]]
) -> None:
    """By span and end. `counts` is zeros."""
    for row in range(ends_of.shape[1]):
        for role in range(2):
            if is_stranger(ends[ends_of[1 - role, row]]):
                counts[0, ends_of[role, row]] += 1
    for end in range(len(ends)):
        for span in range(1, GAUGE_SPANS):
            counts[span, end] = counts[0, end]
        counts[SLOW, end] = min(counts[0, end], most_slow)


@kernel
def mark_first_contacts(
    ends: Members, ends_of: Matrix[Ints], taken: Written[Bools], rows: Written[Matrix[Bools]]
) -> None:
    """Rows to a never-seen target, no two of which share an end. `taken` is False for each end."""
    for row in range(ends_of.shape[1]):
        source, target = ends_of[0, row], ends_of[1, row]
        is_first = is_stranger(ends[target]) and not (taken[source] or taken[target])
        if is_first:
            taken[source] = taken[target] = True
        rows[ANY, row] = is_first
        rows[NEWCOMERS, row] = is_first and ends[source]["experience"] == 0


@kernel
def advance_spread(
    rows: Matrix[Bools], elapsed: float, tide: Matrix[Floats], thresholds: Floats,
    sums: Written[Floats], highs: Written[Floats], strengths: Written[Floats],
) -> float:  # fmt: skip
    """The channels go by measure, and then by span. Returns the highest strength."""
    highest = 0.0
    for measure in range(len(rows)):
        count = rows[measure].sum()
        for span in range(SPAN_COUNT):
            channel = measure * SPAN_COUNT + span
            sums[channel] *= retained(span, max(elapsed, 0.0))
            sums[channel] += count * retained(span, max(-elapsed, 0.0))
            level = max(sums[channel], count) / tide[span, 0]
            highs[channel] = max(highs[channel], level)
            # A long span remembers what has ended.
            strengths[channel] = level / thresholds[channel] if count else 0.0
            highest = max(highest, strengths[channel])
    return highest
