"""The loops of `drop`. Series 0 is the graph's, and the others are the followed ends'."""

import math

from graphtide.models.anomalies.baselines.clock import SPAN_COUNT, SPAN_STEPS, retained
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

PAD = 15  # edges
OBSERVED, EXPECTED, TRUSTED = range(0, 3 * SPAN_COUNT, SPAN_COUNT)  # rows of the sums, by span


@kernel
def count_series(
    counts: Ints, ends: Members, ends_of: Matrix[Ints], followed: Ints, by_end: Written[Floats],
    by_series: Written[Floats],
) -> None:  # fmt: skip
    for row, count in enumerate(counts):
        by_end[ends_of[0, row]] += count
        by_end[ends_of[1, row]] += count
        by_series[0] += count
    for at, end in enumerate(ends):
        for place, slot in enumerate(followed):
            if slot == end["slot"]:
                by_series[1 + place] = by_end[at]


@kernel
def add_unflagged(
    counts: Ints, ends: Members, ends_of: Matrix[Ints], totals: Written[Matrix[Floats]]
) -> None:
    for role in range(2):
        for row, count in enumerate(counts):
            end = ends[ends_of[role, row]]
            if not end["flagged"]:
                totals[end["slot"], 0] += count


@subroutine
def _share(sums: Floats, span: int, series: int) -> float:
    """A node is expected to fall with the graph."""
    share: float = (sums[OBSERVED + span, 0] + 1) / (sums[EXPECTED + span, 0] + 1)
    return min(share, 1.0) if series else 1.0


@subroutine
def _shortfall(observed: float, expected: float) -> float:
    """What is missing, beyond two standard deviations of chance, over what is left."""
    return (expected - observed - 2 * math.sqrt(expected)) / (observed + PAD)


@subroutine
def _channel(span: int, series: int) -> int:
    return span + SPAN_COUNT * (series > 0)


@kernel
def advance_sums(
    sums: Written[Matrix[Floats]], counts: Floats, rates: Floats, trust: Floats, gap: int,
    elapsed: int, thresholds: Floats, highs: Written[Floats],
) -> float:  # fmt: skip
    """Leak for `gap` steps, and expect `rates` of the last `elapsed`.

    Returns the highest shortfall, as a multiple of its threshold.
    """
    worst = -math.inf
    for span in range(SPAN_COUNT):
        left = retained(span, float(gap))
        steps = SPAN_STEPS[span] * (1 - retained(span, float(max(elapsed, 1))))
        for series, count in enumerate(counts):
            observed = sums[OBSERVED + span, series] * left + count
            expected = sums[EXPECTED + span, series] * left + steps * rates[series]
            trusted = sums[TRUSTED + span, series] * left + steps * (rates[series] * trust[series])
            sums[OBSERVED + span, series], sums[EXPECTED + span, series] = observed, expected
            sums[TRUSTED + span, series] = trusted
            shortfall = _shortfall(observed, expected * _share(sums, span, series))
            channel = _channel(span, series)
            highs[channel] = max(highs[channel], shortfall)
            worst = max(worst, shortfall / thresholds[channel])
    return worst


@kernel
def fill_strengths(
    sums: Matrix[Floats], counts: Floats, rates: Floats, thresholds: Floats,
    strengths: Written[Matrix[Floats]],
) -> None:  # fmt: skip
    """By span and series, going only by what can be trusted. `strengths` is zeros."""
    for series, count in enumerate(counts):
        if count >= rates[series] * _share(sums, 0, series) / 1.5:
            continue  # a long span remembers a drop after it has ended
        for span in range(SPAN_COUNT):
            trusted = sums[TRUSTED + span, series] * _share(sums, span, series)
            shortfall = _shortfall(sums[OBSERVED + span, series], trusted)
            strengths[span, series] = shortfall / thresholds[_channel(span, series)]
