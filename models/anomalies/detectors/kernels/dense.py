"""The loops of `dense`. Its spans are the second and third of the gauges'."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.baselines.clock import SPAN_STEPS
from graphtide.models.anomalies.baselines.kernels.gauge import Measured
from graphtide.models.anomalies.baselines.kernels.history import add_to_ends
from graphtide.models.anomalies.baselines.kernels.roster import Members, fresh
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel

SELDOM = 4.0  # the most experience that a rare pair has
_LEAST_PARTNERS = 2.5, 5.0  # of a lively end, by span

RARE_PAIR = np.dtype(
    [
        ("step", np.int64),
        ("source", np.int64),  # the slot of its end, as is the target
        ("target", np.int64),
        ("novelty", np.float64),
        ("told", np.int64),  # 1 once it has been part of a warning, and 2 of a critical signal
    ]
)
Rare = Annotated[NDArray[np.void], RARE_PAIR]


@kernel
def find_rare(
    pairs: Members, ends: Members, ends_of: Matrix[Ints], step: int, rare: Written[Rare],
    partners: Written[Floats],
) -> int:  # fmt: skip
    """Lists the rare pairs, and counts each end's rare partners. Returns how many pairs."""
    count = 0
    for row, pair in enumerate(pairs):
        if pair["experience"] <= SELDOM:
            rare[count]["step"], rare[count]["novelty"] = step, 1 / (1 + pair["experience"])
            rare[count]["source"] = ends[ends_of[0, row]]["slot"]
            rare[count]["target"] = ends[ends_of[1, row]]["slot"]
            rare[count]["told"] = 0
            add_to_ends(ends_of, row, fresh(pair, 1), partners)
            count += 1
    return count


@kernel
def mark_lively(
    ends: Members, measured: Measured, tide: Matrix[Floats], step: int,
    lively_until: Written[Matrix[Floats]],
) -> tuple[bool, bool]:  # fmt: skip
    """Hubs meet strangers all day. An end is lively if it meets more of them than ever.

    Returns whether any is, in each span.
    """
    in_short = in_long = False
    for at, end in enumerate(ends):
        for span in range(1, 3):
            least = max(measured[at]["usual"][span] * tide[span, 0], _LEAST_PARTNERS[span - 1])
            if measured[at]["observed"][span] > least:
                until = max(lively_until[end["slot"], span - 1], step + SPAN_STEPS[span])
                lively_until[end["slot"], span - 1] = until
                in_short, in_long = in_short or span == 1, True
    return in_short, in_long
