"""When an iteration stops. Each lane stops by itself, so no answer depends on its neighbours."""

from typing import NamedTuple

from graphtide.models.compiling import subroutine
from graphtide.models.proximity.kernels.lanes import Block, Lanes, exceeds, larger, load


class Goal(NamedTuple):
    allowed: Block  # one row: the norm of each lane's residual
    by_peak: bool  # the ∞-norm, rather than the 1-norm
    iterations: int  # at most


@subroutine
def norm_with(norm: Lanes, entry: Lanes, by_peak: bool) -> Lanes:
    return larger(norm, abs(entry)) if by_peak else norm + abs(entry)


@subroutine
def unmet(goal: Goal, norm: Lanes) -> tuple[Lanes, bool]:
    """1 in each lane that must go on, and whether any must. One that has broken down stops."""
    lanes = exceeds(norm, load(goal.allowed, 0))
    return lanes, lanes[0] + lanes[1] + lanes[2] + lanes[3] > 0
