"""The loops of `dense`. Its span is the second of the gauges'."""

from graphtide.models.anomalies.baselines.kernels.gauge import Measured
from graphtide.models.anomalies.baselines.kernels.history import add_to_ends
from graphtide.models.anomalies.baselines.kernels.roster import Members, fresh
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel


@kernel
def find_rare(
    pairs: Members, ends: Members, ends_of: Matrix[Ints], most_experience: float,
    slots: Written[Matrix[Ints]], partners: Written[Floats],
) -> int:  # fmt: skip
    """The slots of the two ends of each rare pair, and each end's count of rare partners."""
    count = 0
    for row, pair in enumerate(pairs):
        if pair["experience"] <= most_experience:
            slots[0, count] = ends[ends_of[0, row]]["slot"]
            slots[1, count] = ends[ends_of[1, row]]["slot"]
            add_to_ends(ends_of, row, fresh(pair, 1), partners)
            count += 1
    return count


@kernel
def mark_lively(
    ends: Members, measured: Measured, tide: Matrix[Floats], until: int,
    lively_until: Written[Matrix[Floats]],
) -> bool:  # fmt: skip
    """Hubs meet strangers all day. An end is lively if it meets more of them than ever."""
    any_lively = False
    for at, end in enumerate(ends):
        if measured[at]["observed"][1] > max(measured[at]["usual"][1] * tide[1, 0], 2.5):
            lively_until[end["slot"], 0] = max(lively_until[end["slot"], 0], until)
            any_lively = True
    return any_lively
