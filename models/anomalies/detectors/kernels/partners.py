"""What `count`, `fan`, `unfamiliar` and `distant` take from a step's pairs."""

import math

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS
from graphtide.models.anomalies.baselines.kernels.history import add_to_ends
from graphtide.models.anomalies.baselines.kernels.roster import Members, fresh
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel


@kernel
def count_partners(pairs: Members, ends_of: Matrix[Ints], counts: Written[Matrix[Floats]]) -> None:
    """By span and end. A partner adds only what has leaked since its last edge, so counts once."""
    for row, pair in enumerate(pairs):
        for span in range(GAUGE_SPANS):
            counts[span, ends_of[0, row]] += fresh(pair, span)
            counts[span, ends_of[1, row]] += fresh(pair, span)


@kernel
def weigh_unfamiliar(
    weights: Floats, pairs: Members, ends: Members, ends_of: Matrix[Ints], hint: float,
    totals: Written[Floats], hints: Written[Floats],
) -> None:  # fmt: skip
    """Each end's weight, less the more its pairs have met; and for each row a hint, likewise."""
    for row, weight in enumerate(weights):
        add_to_ends(ends_of, row, weight / (1 + pairs[row]["experience"]), totals)
        hints[row] = hint / math.sqrt(1 + ends[ends_of[0, row]]["experience"])


@kernel
def heaviest_new_pair(
    weights: Floats, pairs: Members, ends: Members, ends_of: Matrix[Ints], settled: int
) -> tuple[int, float]:
    """Its row and weight, among pairs whose ends have so much experience; a weight of 0 if none."""
    best, heaviest = 0, 0.0
    for row, weight in enumerate(weights):
        least = min(ends[ends_of[0, row]]["experience"], ends[ends_of[1, row]]["experience"])
        if pairs[row]["elapsed"] == math.inf and least >= settled and weight > heaviest:
            best, heaviest = row, weight
    return best, heaviest


@kernel
def count_by_end(
    counts: Ints, pairs: Members, ends_of: Matrix[Ints], hint: float, totals: Written[Floats],
    hints: Written[Floats],
) -> None:  # fmt: skip
    """Each end's edges; and for each row a hint that grows with them, the less its pair has met."""
    for row, count in enumerate(counts):
        add_to_ends(ends_of, row, float(count), totals)
        hints[row] = hint * (1 - 1 / math.sqrt(count)) / math.sqrt(1 + pairs[row]["experience"])
