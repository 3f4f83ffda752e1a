"""Choosing among computed scores, so that neither solver noise nor node numbering decides."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from graphtide.models.arrays import Floats

TIE = 1e-7  # scores this close, relative to their size, are equal


def leaders(scores: Floats, count: int, key: Callable[[int], Any], noise: float = 0.0) -> list[int]:
    """The positions of the `count` highest scores, best first, leaving out any that is -inf.

    Scores within `TIE` of each other, or within `noise`, go by the smallest `key`.

    >>> leaders(np.array([0.5, 0.5 - 1e-11, 0.9, -np.inf]), 4, key="cbaz".__getitem__)
    [2, 1, 0]
    """
    eligible = np.flatnonzero(scores > -np.inf)
    if len(eligible) > count > 0:
        last = scores.max() if count == 1 else np.partition(scores[eligible], -count)[-count]
        eligible = np.flatnonzero(scores >= last - TIE * abs(last) - noise)
    order = eligible[np.argsort(-scores[eligible])]
    rising, places = -scores[order], order.tolist()
    ends = np.searchsorted(rising, rising + TIE * np.abs(rising) + noise, side="right")
    chosen: list[int] = []
    while len(chosen) < min(count, len(places)):
        tied = places[len(chosen) : ends[len(chosen)]]
        chosen += heapq.nsmallest(count - len(chosen), tied, key) if len(tied) > 1 else tied
    return chosen
