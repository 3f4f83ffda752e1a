"""The loops of `persistence`."""

from graphtide.models.anomalies.baselines.clock import SPAN_STEPS
from graphtide.models.anomalies.baselines.kernels.gauge import LONG, Measured
from graphtide.models.anomalies.baselines.kernels.roster import Members, fresh
from graphtide.models.arrays import Floats
from graphtide.models.compiling import Written, kernel


@kernel
def count_once(members: Members, counts: Written[Floats]) -> None:
    """For each pair or source, 1 unless it has been counted in this step."""
    for at, member in enumerate(members):
        counts[at] = fresh(member, 0) * (member["role"] == 0)


@kernel
def hint_at_busy(pairs: Members, measured: Measured, hint: float, hints: Written[Floats]) -> None:
    """`hint` is for a young pair that is active in every step."""
    for row, pair in enumerate(pairs):
        busy = measured[row]["observed"][LONG] / SPAN_STEPS[LONG]
        hints[row] = hint * busy / (1 + pair["experience"] / 24)
