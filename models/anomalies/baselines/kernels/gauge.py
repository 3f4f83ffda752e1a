"""Setting each member's amount against its usual high, and learning it."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.baselines.clock import SPAN_COUNT, retained
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

CREEP = 1.25  # the most that one flagged period raises a usual high by

# The columns of a gauge's table: by span the sums, the usual highs and this period's highs. Then
# one high that waits.
SUM, USUAL, HIGH, WAITING = range(0, 3 * SPAN_COUNT + 1, SPAN_COUNT)
_LONGEST = SPAN_COUNT - 1

# A newcomer's usual high says little and a veteran's a lot, so each class of experience has its
# own thresholds. There is a channel for each span, role and class.
_NEWCOMER, _YOUNG, _VETERAN = 0.5, 4.0, 24.0
CLASSES = 4

_FIGURES = "observed", "usual", "ratio", "strength", "withheld"
MEASURED = np.dtype([(name, np.float64, SPAN_COUNT) for name in _FIGURES])
Measured = Annotated[NDArray[np.void], MEASURED]


@subroutine
def _turn(table: Floats, member: np.void, of_novelty: bool) -> None:
    """The member's period has ended, so its highs become usual."""
    slot, experience = member["slot"], member["experience"]
    # The longest span's high waits a period more, or a slow rise would be its own measure.
    waited, table[slot, WAITING] = table[slot, WAITING], table[slot, HIGH + _LONGEST]
    if not member["rested"]:
        table[slot, HIGH + _LONGEST] = table[slot, HIGH + _LONGEST - 1]
    table[slot, HIGH + _LONGEST] = max(waited, table[slot, HIGH + _LONGEST])
    for span in range(SPAN_COUNT):
        usual = table[slot, USUAL + span] * member["ageing"]
        if of_novelty and experience < _VETERAN:
            # To a newcomer everything is new, so its first highs must soon give way.
            usual *= 1 - 1 / (2 + experience)
        table[slot, USUAL + span] = max(usual, table[slot, HIGH + span])
        table[slot, HIGH + span] = 0


@subroutine
def _with_amount(total: float, amount: float, span: int, elapsed: float) -> tuple[float, float]:
    """The sum as of the member's last step, and what is to be judged of it.

    A late amount has leaked since its own step, as it would have had it come on time. So a
    producer that catches up brings no sum higher than it would have been. The amount is also
    judged whole, for what it was in its own step.
    """
    if elapsed >= 0:
        return total + amount, total + amount
    left = retained(span, -elapsed)
    summed = total + amount * left
    return summed, max(summed, amount) if left > 0 else amount


@kernel
def measure_members(
    members: Written[Members], amounts: Matrix[Floats], table: Written[Matrix[Floats]], pad: float,
    tide: Matrix[Floats], thresholds: Floats, caution: Floats, highs: Written[Floats],
    flag_from: float, of_novelty: bool, measured: Written[Measured], strongest: Written[Floats],
) -> float:  # fmt: skip
    """`amounts` has a row for each span, or one for all. Returns the highest strength.

    A member whose strength reaches `flag_from` is flagged, and its amount is hardly learnt.
    """
    highest = 0.0
    for at, member in enumerate(members):
        slot, experience, found = member["slot"], member["experience"], measured[at]
        if member["turned"]:
            _turn(table, member, of_novelty)
        its_class = (experience > _NEWCOMER) + (experience > _YOUNG) + (experience > _VETERAN)
        strength = 0.0
        for span in range(SPAN_COUNT):
            table[slot, SUM + span] *= member["retained"][span]
            amount, usual = amounts[min(span, len(amounts) - 1), at], table[slot, USUAL + span]
            observed = _with_amount(table[slot, SUM + span], amount, span, member["elapsed"])[1]
            ratio = observed / ((usual + pad) * tide[span, 0])
            channel = (2 * span + member["role"]) * CLASSES + its_class
            highs[channel] = max(highs[channel], ratio)
            found["observed"][span], found["usual"][span] = observed, usual
            found["ratio"][span] = ratio
            found["strength"][span] = ratio / (thresholds[channel] * caution[channel])
            strength = max(strength, found["strength"][span])
        strongest[at], highest = strength, max(highest, strength)

        member["flagged"] |= strength >= flag_from
        is_suspect, is_caught = strength >= flag_from and not member["lasting"], False
        for span in range(SPAN_COUNT):
            amount, learnt = amounts[min(span, len(amounts) - 1), at], found["observed"][span]
            summed = _with_amount(table[slot, SUM + span], amount, span, member["elapsed"])[0]
            # What a short span has caught stays out of the longer ones, or it would echo there.
            kept = table[slot, SUM + span] if is_caught else summed
            table[slot, SUM + span], found["withheld"][span] = kept, summed - kept
            if is_suspect:
                learnt = min(learnt, CREEP * (found["usual"][span] + pad) - pad)
                is_caught |= found["strength"][span] >= 1
            table[slot, HIGH + span] = max(table[slot, HIGH + span], learnt)
    return highest
