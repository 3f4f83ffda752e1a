"""Following the tail of each channel's highs."""

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel

TAIL = 0.99


@kernel
def follow_tails(
    highs: Matrix[Floats], floors: Floats, bulk: float, margin: float, tails: Written[Floats]
) -> None:
    """`highs` has a sorted column for each channel."""
    for channel in range(len(tails)):
        tail, ordinary = highs[int(bulk * len(highs)), channel], 0
        for _ in range(3):
            most, ordinary = max(margin * tail, floors[channel]), len(highs)
            while ordinary and highs[ordinary - 1, channel] > most:
                ordinary -= 1
            tail = highs[int(TAIL * ordinary), channel]
        tails[channel] = tail
