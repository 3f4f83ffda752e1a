"""The loops of `summing`."""

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Written, kernel


@kernel
def sum_pairs(
    order: Ints, keys: Ints, weights: Floats, removes: Bools, pair_of: Written[Ints],
    firsts: Written[Ints], sums: Written[Floats], counts: Written[Ints], removed: Written[Bools],
) -> int:  # fmt: skip
    """Sum each run of equal keys in `order`, from its last removal on. Returns how many runs."""
    pair = -1
    for place, edge in enumerate(order):
        if pair < 0 or keys[edge] != keys[firsts[pair]]:
            pair += 1
            firsts[pair], sums[pair], counts[pair], removed[pair] = edge, 0, 0, False
        pair_of[place] = pair
        if removes[edge]:
            sums[pair], counts[pair], removed[pair] = 0, 0, True
        else:
            sums[pair] += weights[edge]
            counts[pair] += 1
    return pair + 1


@kernel
def may_round(weights: Floats) -> bool:
    """Whether some sum of these may depend on its order."""
    total = 0.0
    for weight in weights:
        if weight >= 2.0**53 or weight != int(weight):
            return True
        total += weight
    return total >= 2.0**53
