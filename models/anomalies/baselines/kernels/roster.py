"""Bringing a roster's facts up to a step, and telling the detectors what was known before it."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.baselines.clock import (
    ERA_PERIODS,
    GAUGE_SPANS,
    HALF_LIFE,
    SLOW,
    retained,
)
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch

PATIENCE = 6  # periods for which something must stay flagged to become normal
SETTLING = 12  # periods after that, in which its longest sum still rises to the new level

# The columns of the facts. A streak counts flagged periods in a row, or if it is negative, the
# periods of settling that are left. ACTIVE has a bit for each of the member's last steps, so that
# a late edge counts no step twice. ALARM_ENDS is the first period that is clear of its last alarm.
ROLE, SERIAL, LAST_STEP, OPENED_STEP, OPENED_PERIOD, EXPERIENCE, STREAK, FLAGGED = range(8)
ACTIVE, FIRST_STEP, ALARM_ENDS = 8, 9, 10
_ACTIVE_STEPS = 52  # as many as a float holds
_AHEAD = 8  # members between asking for a row and reading it

MEMBER = np.dtype(
    [
        ("slot", np.int64),
        ("serial", np.int64),  # unlike a slot, never given to another member
        ("experience", np.float64),  # in how many earlier periods it was active and not flagged
        ("ageing", np.float64),  # by how much its memories fade now
        ("elapsed", np.float64),  # steps since its last; negative if late, infinite if it is new
        ("retained", np.float64, GAUGE_SPANS),  # by span: the share of a sum left since then
        ("role", np.int8),
        ("eras", np.int8),  # how many have begun since its last step, up to two
        ("recent", np.bool_),  # it came too late for a whole era of it to have been learnt
        ("repeated", np.bool_),  # it has already had edges in this step, and these are late
        ("turned", np.bool_),  # it starts a new period of its own
        ("rested", np.bool_),  # and a whole period has passed since its last, or one is a step
        ("lasting", np.bool_),  # flagged for so long that this is its new normal
        ("settling", np.bool_),  # it is taking on a new normal, or has just done so
        ("flagged", np.bool_),  # detectors set this, to keep the step from counting as experience
        ("alarming", np.bool_),  # and this, if what they found is critical
        ("alarmed", np.bool_),  # it was so in this period or the last, and is not yet normal
        ("has_paged", np.bool_),  # it was so in the last era; warnings alone settle no slow span
    ],
    align=True,
)
Members = Annotated[NDArray[np.void], MEMBER]


@subroutine
def left_of(span: int, steps: float, slow_steps: int) -> float:
    """The share of a gauge's sum that is left after so many steps."""
    return math.pow(1 - 1 / slow_steps, steps) if span == SLOW else retained(span, steps)


@subroutine
def fresh(member: np.void, span: int) -> float:
    """What a member adds to a count in which it may stand only once in the span."""
    share: float = 1 - member["retained"][span] if span else 1.0 - member["repeated"]
    return share


@subroutine
def prefetch_later_row(table: Floats, members: Members, at: int) -> None:
    """A table of pairs outgrows the cache. A row of up to 16 numbers lies in three of its lines."""
    row = table[members[min(at + _AHEAD, len(members) - 1)]["slot"]]
    prefetch(row, 0)
    prefetch(row, len(row) // 2)
    prefetch(row, len(row) - 1)


@kernel
def gather(
    slots: Ints, scratch: Written[Ints], members: Written[Members], places: Written[Ints]
) -> int:
    """List each slot once, where it last comes, and say where each of those given is listed."""
    for at, slot in enumerate(slots):
        scratch[slot] = at
    count = 0
    for at, slot in enumerate(slots):
        if scratch[slot] == at:
            members[count]["slot"], scratch[slot] = slot, count
            count += 1
    for at, slot in enumerate(slots):
        places[at] = scratch[slot]
    return count


@subroutine
def _mark_active(active: float, elapsed: float) -> tuple[float, bool]:
    """Set the bit of a step that is `elapsed` after the member's last. True if it was set."""
    shift, kept = int(min(abs(elapsed), _ACTIVE_STEPS)), (1 << _ACTIVE_STEPS) - 1
    bits, own = (int(active), 1 << shift) if elapsed < 0 else (int(active) << shift, 1)
    return float((bits | own) & kept), bits & own & kept > 0


@subroutine
def _next_streak(streak: float, was_flagged: bool) -> float:
    if was_flagged or streak < 0:
        return streak + 1
    return -SETTLING if streak >= PATIENCE else 0


@kernel
def visit_members(
    members: Written[Members], facts: Written[Matrix[Floats]], keys: Ints, roles: int, known: int,
    serial: int, step: int, period: int, period_steps: int, slow_steps: int, era_starts: Ints,
) -> None:  # fmt: skip
    """The slots from `known` on are new, and get the serials from `serial` on."""
    for at, member in enumerate(members):
        prefetch_later_row(facts, members, at)
        slot = member["slot"]
        if slot >= known:
            facts[slot, ROLE], facts[slot, SERIAL] = keys[slot] % roles, serial + slot - known
            facts[slot, LAST_STEP] = facts[slot, FIRST_STEP] = facts[slot, OPENED_STEP] = step
            facts[slot, OPENED_PERIOD] = period
        elapsed = math.inf if slot >= known else step - facts[slot, LAST_STEP]
        facts[slot, ACTIVE], member["repeated"] = _mark_active(facts[slot, ACTIVE], elapsed)
        facts[slot, LAST_STEP] = max(facts[slot, LAST_STEP], step)
        facts[slot, FIRST_STEP] = min(facts[slot, FIRST_STEP], step)

        periods, ageing = (step - facts[slot, OPENED_STEP]) / period_steps, 1.0
        if periods >= 1:
            ageing = 2.0 ** ((facts[slot, OPENED_PERIOD] - period) / HALF_LIFE)
            was_flagged = facts[slot, FLAGGED] > 0
            facts[slot, STREAK] = _next_streak(facts[slot, STREAK], was_flagged)
            has_learnt = not was_flagged or facts[slot, STREAK] >= PATIENCE
            facts[slot, EXPERIENCE] = facts[slot, EXPERIENCE] * ageing + has_learnt
            facts[slot, OPENED_STEP], facts[slot, OPENED_PERIOD] = step, period
            facts[slot, FLAGGED] = 0

        member["role"], member["serial"] = facts[slot, ROLE], facts[slot, SERIAL]
        member["experience"], member["ageing"] = facts[slot, EXPERIENCE], ageing
        member["elapsed"] = elapsed
        for span in range(GAUGE_SPANS):
            member["retained"][span] = left_of(span, max(elapsed, 0.0), slow_steps)
        member["eras"] = (step - elapsed < era_starts[2]) + (step - elapsed < era_starts[1])
        member["recent"] = facts[slot, FIRST_STEP] >= era_starts[0]
        member["turned"], member["rested"] = periods >= 1, periods >= min(period_steps, 2)
        member["lasting"] = facts[slot, STREAK] >= PATIENCE
        member["settling"] = member["lasting"] or facts[slot, STREAK] < 0
        member["flagged"] = member["alarming"] = False
        member["alarmed"] = period < facts[slot, ALARM_ENDS] and not member["lasting"]
        member["has_paged"] = period - ERA_PERIODS < facts[slot, ALARM_ENDS] != 0
