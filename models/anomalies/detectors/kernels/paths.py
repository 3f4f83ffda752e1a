"""The loops of `paths`. A hop is a pair's first edge, and a trail is kept at the target's end."""

import math

from graphtide.models.anomalies.baselines.kernels.history import pair_key
from graphtide.models.anomalies.baselines.kernels.roster import SERIAL, Members
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

SHOWN = 8  # hops of a chain that are remembered
CHAIN, RELAY = 0, 1  # the two measures

# The columns of the trails. Nodes are given by the serial of their end as a source.
# The longest recent chain that ends here: its hops, its last step, and its senders, newest first.
HOPS, CHAIN_STEP, SENDERS = 0, 1, 2
# The last hop to here: who sent it, and when.
PAYER, PAID_STEP = range(SENDERS + SHOWN, SENDERS + SHOWN + 2)
# Hops to here from middlemen who have one payer: that payer, how many, and the last one's step.
ORIGIN, MIDDLEMEN, RELAY_STEP, COLUMNS = range(PAID_STEP + 1, PAID_STEP + 5)


@kernel
def list_hops(
    pairs: Members, ends: Members, ends_of: Matrix[Ints], keys: Ints, rows: Written[Ints],
    twins: Written[Matrix[Ints]],
) -> int:  # fmt: skip
    """The rows of the hops, and the keys of their ends in the other role. Returns how many."""
    count = 0
    for row, pair in enumerate(pairs):
        source, target = keys[ends[ends_of[0, row]]["slot"]], keys[ends[ends_of[1, row]]["slot"]]
        if pair["elapsed"] == math.inf and source ^ 1 != target:
            rows[count], twins[count, 0], twins[count, 1] = row, source ^ 1, target ^ 1
            count += 1
    return count


@kernel
def fill_reverse_keys(twins: Matrix[Ints], facts: Matrix[Floats], keys: Written[Ints]) -> None:
    """The key of the pair that goes the other way, or -1. `twins` are slots, or -1."""
    for hop in range(len(keys)):
        target, source = twins[hop, 0], twins[hop, 1]
        keys[hop] = -1
        if min(source, target) >= 0:
            keys[hop] = pair_key(int(facts[source, SERIAL]), int(facts[target, SERIAL]))


@subroutine
def _is_fresh(then: float, step: int, reach: int) -> bool:
    return step - reach <= then <= step


@subroutine
def _extend_chain(
    before: Floats, has_before: bool, trail: Floats, sender: int, receiver: float, step: int,
    reach: int,
) -> bool:  # fmt: skip
    """Whether the hop makes a longer chain to its target, or the only recent one."""
    hops = before[HOPS] if has_before and _is_fresh(before[CHAIN_STEP], step, reach) else 0.0
    for back in range(min(int(hops), SHOWN)):
        if before[SENDERS + back] == receiver:  # an answer, or a circle, leads nowhere new
            hops = back
            break
    if trail[CHAIN_STEP] >= step - reach and hops < trail[HOPS]:
        return False
    for back in range(min(int(hops), SHOWN - 1)):
        trail[SENDERS + back + 1] = before[SENDERS + back]
    trail[HOPS], trail[CHAIN_STEP], trail[SENDERS] = hops + 1, step, sender
    return True


@subroutine
def _count_middleman(before: Floats, trail: Floats, step: int, reach: int) -> None:
    """Only one origin is followed at a time: the one that most middlemen have, by majority vote."""
    if trail[RELAY_STEP] < step - reach or trail[MIDDLEMEN] <= 0:
        trail[ORIGIN], trail[MIDDLEMEN] = before[PAYER], 0
    if trail[ORIGIN] == before[PAYER]:
        trail[MIDDLEMEN], trail[RELAY_STEP] = trail[MIDDLEMEN] + 1, max(step, trail[RELAY_STEP])
    else:
        trail[MIDDLEMEN] -= 1


@kernel
def follow_hops(
    ends: Members, ends_of: Matrix[Ints], rows: Ints, twins: Matrix[Ints], facts: Matrix[Floats],
    step: int, reach: int, trails: Written[Matrix[Floats]], found: Written[Matrix[Floats]],
) -> None:  # fmt: skip
    """`twins` are slots, or -1. `found` gets, by measure and hop, the figure reached."""
    # Within a step the order is unknown, so every order that makes a path is taken.
    for sweep in range(SHOWN):
        has_grown = False
        for hop, row in enumerate(rows):
            source, trail = ends[ends_of[0, row]], trails[ends[ends_of[1, row]]["slot"]]
            before, has_before = trails[max(twins[hop, 0], 0)], twins[hop, 0] >= 0
            receiver = facts[twins[hop, 1], SERIAL] if twins[hop, 1] >= 0 else -1.0
            if _extend_chain(before, has_before, trail, source["serial"], receiver, step, reach):
                found[CHAIN, hop], has_grown = trail[HOPS], True
            if not sweep and step >= trail[PAID_STEP]:
                trail[PAYER], trail[PAID_STEP] = source["serial"], step
        if not has_grown:
            break
    for hop, row in enumerate(rows):
        before, trail = trails[max(twins[hop, 0], 0)], trails[ends[ends_of[1, row]]["slot"]]
        receiver = facts[twins[hop, 1], SERIAL] if twins[hop, 1] >= 0 else -1.0
        was_paid = twins[hop, 0] >= 0 and before[HOPS] and _is_fresh(before[PAID_STEP], step, reach)
        if was_paid and before[PAYER] != receiver:
            _count_middleman(before, trail, step, reach)
            found[RELAY, hop] = trail[MIDDLEMEN] * (trail[ORIGIN] == before[PAYER])
