"""The loops of `persistence`."""

from graphtide.models.anomalies.baselines.clock import SPAN_STEPS
from graphtide.models.anomalies.baselines.kernels.gauge import Measured
from graphtide.models.anomalies.baselines.kernels.roster import Members, fresh
from graphtide.models.arrays import Floats
from graphtide.models.compiling import Written, kernel


@kernel
def count_once(pairs: Members, counts: Written[Floats]) -> None:
    for row, pair in enumerate(pairs):
        counts[row] = fresh(pair, 0)


@kernel
def hint_at_busy(pairs: Members, measured: Measured, hint: float, hints: Written[Floats]) -> None:
    """`hint` is for a young pair that is active in every step."""
    for row, pair in enumerate(pairs):
        busy = measured[row]["observed"][-1] / SPAN_STEPS[-1]
        hints[row] = hint * busy / (1 + pair["experience"] / 24)
