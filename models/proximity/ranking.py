"""Orders scores so that solver noise cannot change a rank: near-equal scores tie, and go by id."""

import bisect
import heapq
import math

import numpy as np

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.ids import Ids

# Two solves of one problem differ by less than this. A smaller score cannot be told from 0.
RESOLUTION = 2e-12


def margin(score: float) -> float:
    """How far another score may be from this one and still tie with it."""
    return RESOLUTION + 1e-11 * abs(score)


def top_k(scores: Floats, ids: Ids | Texts, k: int) -> Ints:
    """The positions of the k highest scores, from the top down. A score of -inf is left out.

    >>> top_k(np.array([0.2, 0.4 + 1e-15, 0.4]), np.array(list("xba"), dtype=object), 2).tolist()
    [2, 1]
    """
    leaders = contenders(scores, k)
    leaders = leaders[np.argsort(-scores[leaders], kind="stable")]
    positions, negated = leaders.tolist(), (-scores[leaders]).tolist()
    chosen: list[int] = []
    while (first := len(chosen)) < min(k, len(positions)):
        best = negated[first]
        tied = positions[first : bisect.bisect_right(negated, best + margin(best))]
        chosen += heapq.nsmallest(k - first, tied, key=ids.__getitem__) if len(tied) > 1 else tied
    return np.array(chosen, dtype=np.int64)


def rank_of(scores: Floats, ids: Ids | Texts, position: int) -> int:
    """The rank, from 1, of one score among them all."""
    score = float(scores[position])
    above = scores > score + margin(score)
    tied = ids[(scores >= score - margin(score)) & ~above]
    earlier = np.asarray(tied) < np.asarray(ids[position : position + 1])
    return 1 + int(np.count_nonzero(above)) + int(np.count_nonzero(earlier))


def contenders(scores: Floats, k: int) -> Ints:
    """The positions of the k highest scores and of all that may tie with them."""
    if k <= 0:
        return np.zeros(0, dtype=np.int64)
    if len(scores) > 256 * k:  # a sample rules out nearly all, far faster than a partition
        near = _at_least_kth(scores, scores[:: math.isqrt(len(scores) // k)], k)
        return near[_at_least_kth(scores[near], scores[near], k)]
    return _at_least_kth(scores, scores, k)


def _at_least_kth(scores: Floats, among: Floats, k: int) -> Ints:
    last = float(np.partition(among, -k)[-k]) if k < len(among) else -np.inf
    return (scores > last - 2 * margin(last)).nonzero()[0]
