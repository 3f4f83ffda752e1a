"""Setting each member's amount against its usual high, and learning it."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS, SLOW, SPAN_STEPS
from graphtide.models.anomalies.baselines.kernels.roster import (
    PATIENCE,
    Members,
    left_of,
    prefetch_later_row,
)
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

# The columns of a gauge's table: by span the sums, the usual highs and the highs not yet learnt.
# Then the highs of the two long spans that wait. Last, once the member has stood out, the first
# step in which that would be a repeat.
SUM, USUAL, HIGH, WAITING = range(0, 3 * GAUGE_SPANS + 1, GAUGE_SPANS)
SLOW_WAITING, REPEAT_FROM, COLUMNS = range(WAITING + 1, WAITING + 4)
LONG = SLOW - 1

# A newcomer's usual high says little and a veteran's a lot, so each class of experience has its
# own thresholds. There is a channel for each span, role and class.
_NEWCOMER, _YOUNG, _VETERAN = 0.5, 4.0, 24.0
CLASSES = 4
PER_SPAN = 2 * CLASSES
PAUSE = 3  # steps

# By span. The level is what a threshold is a bound on.
_FIGURES = "last_sum", "observed", "usual", "ratio", "level", "strength", "withheld"
MEASURED = np.dtype([(name, np.float64, GAUGE_SPANS) for name in _FIGURES])
Measured = Annotated[NDArray[np.void], MEASURED]

RULES = np.dtype(
    [
        ("pads", np.float64, GAUGE_SPANS + 1),  # in units of the step's pad
        ("peers", np.float64),  # the slow usual high of the median source
        ("slow_steps", np.int64),
        ("pace_span", np.int64),  # one much shorter than the slow span
        ("flag_from", np.float64),  # the strength at which a member stands out
        ("of_novelty", np.bool_),
        ("by_peers", np.bool_),
    ],
    align=True,
)
Rules = Annotated[NDArray[np.void], RULES]


@subroutine
def _turn_period(row: Floats, member: np.void, of_novelty: bool) -> None:
    """The member's period has ended, so its highs become usual."""
    # The long span's high waits a period more, or a rise would be its own measure.
    waited, row[WAITING] = row[WAITING], row[HIGH + LONG]
    if not member["rested"]:
        row[HIGH + LONG] = row[HIGH + LONG - 1]
    row[HIGH + LONG] = max(waited, row[HIGH + LONG])
    fading = member["ageing"]
    if of_novelty and member["experience"] < _VETERAN:
        # To a newcomer everything is new, so its first highs must soon give way.
        fading *= 1 - 1 / (2 + member["experience"])
    for span in range(SLOW):
        row[USUAL + span], row[HIGH + span] = max(row[USUAL + span] * fading, row[HIGH + span]), 0
    row[USUAL + SLOW] *= member["ageing"]


@subroutine
def _turn_era(row: Floats) -> None:
    """The slow span's high waits a whole era, so that no ramp can keep pace with its measure."""
    row[USUAL + SLOW] = max(row[USUAL + SLOW], row[SLOW_WAITING])
    row[SLOW_WAITING], row[HIGH + SLOW] = row[HIGH + SLOW], 0


@subroutine
def _observe(row: Floats, member: np.void, found: np.void, amounts: Floats, at: int) -> None:
    """Lets the sums leak. What each is about to gain waits in "withheld"."""
    for span in range(GAUGE_SPANS):
        last_sum = found["last_sum"][span] = row[SUM + span]
        total = row[SUM + span] = last_sum * member["retained"][span]
        summed = total + amounts[min(span, len(amounts) - 1), at]
        found["observed"][span], found["withheld"][span] = summed, summed - total
        found["usual"][span] = row[USUAL + span]


@subroutine
def _backdate(
    row: Floats, member: np.void, found: np.void, amounts: Floats, at: int, slow_steps: int
) -> None:
    """A late amount has leaked since its own step, as it would have had it come on time.

    So a producer that catches up brings no sum higher than it would have been. The amount is also
    judged whole, for what it was in its own step.
    """
    for span in range(GAUGE_SPANS):
        amount = amounts[min(span, len(amounts) - 1), at]
        left = left_of(span, -member["elapsed"], slow_steps)
        summed = row[SUM + span] + amount * left
        found["observed"][span] = max(summed, amount) if left > 0 else amount
        found["withheld"][span] = summed - row[SUM + span]


@subroutine
def _channels(member: np.void, by_peers: bool) -> tuple[int, ...]:
    """By span."""
    experience = member["experience"]
    its_class = (experience > _NEWCOMER) + (experience > _YOUNG) + (experience > _VETERAN)
    its_class = CLASSES - 1 if by_peers else its_class
    slow_class = 0 if member["recent"] else max(its_class, 1)
    of_role = CLASSES if member["role"] else 0
    fast, slow = of_role + its_class, of_role + slow_class
    return fast, fast + PER_SPAN, fast + LONG * PER_SPAN, slow + SLOW * PER_SPAN


@subroutine
def _judge(
    member: np.void, found: np.void, rules: np.void, step_pad: float, tide: Floats,
    thresholds: Floats, channels: tuple[int, ...],
) -> None:  # fmt: skip
    is_recent_source, by_peers = member["recent"] and member["role"] == 0, rules["by_peers"]
    for span in range(GAUGE_SPANS):
        pad = step_pad * rules["pads"][span]
        if span == SLOW and is_recent_source:  # a new workstation does as the others do
            pad = max(step_pad * rules["pads"][SLOW + 1], rules["peers"])
        observed, usual = found["observed"][span], found["usual"][span]
        level = observed / ((usual + pad) * tide[span, 0])
        found["ratio"][span], most = level, np.inf
        if by_peers:
            # One that is always large, as a crawler is, neither stands out nor sets the threshold.
            most = level / LEAST_RATIO**2
            level = observed / (pad * tide[span, 0]) if observed > LEAST_RATIO * usual else 0.0
        found["level"][span] = level
        found["strength"][span] = min(level / thresholds[channels[span]], most)


@subroutine
def _strength(found: np.void) -> float:
    strength = 0.0
    for span in range(GAUGE_SPANS):
        strength = max(strength, found["strength"][span])
    return strength


@subroutine
def _is_over(member: np.void, found: np.void, span: int, rules: np.void) -> bool:
    """Whether a sum is only the remains of an alarm, which the next harmless edge would revive."""
    observed, shorter = found["observed"][span], rules["pace_span"] if span == SLOW else span - 1
    steps = rules["slow_steps"] if span == SLOW else SPAN_STEPS[span]
    pace = found["observed"][shorter] / SPAN_STEPS[shorter] * steps
    was_critical = (
        member["alarmed"] or found["strength"][span] * found["last_sum"][span] >= observed
    )
    return bool(
        was_critical and pace < observed / 2 and (span == SLOW or member["elapsed"] >= PAUSE)
    )


@subroutine
def _drop_remains(row: Floats, member: np.void, found: np.void, rules: np.void) -> None:
    for span in range(1, GAUGE_SPANS):
        if found["strength"][span] >= rules["flag_from"] and _is_over(member, found, span, rules):
            row[SUM + span] = found["observed"][span] = min(row[SUM + span], row[USUAL + span])
            found["strength"][span] = found["level"][span] = 0


@subroutine
def _flag(
    row: Floats, member: np.void, strength: float, step: int, period_steps: int, is_warm: bool
) -> bool:
    """The member stands out. Returns whether that is to be kept from its usual highs."""
    member["flagged"] |= is_warm
    member["alarming"] |= is_warm and strength >= 1
    # What came in the warm-up, or only warned, is learnt when it comes again.
    row[REPEAT_FROM] = row[REPEAT_FROM] or step + PATIENCE * period_steps
    is_mild = not (member["alarming"] or member["alarmed"])
    return not (member["lasting"] or (is_mild and step >= row[REPEAT_FROM]))


@subroutine
def _unlearn_lead_up(row: Floats, found: np.void) -> None:
    """What a span has caught had been rising for a while, and that was no usual high."""
    if found["strength"][LONG] >= 1:
        row[HIGH + LONG] = row[WAITING] = 0
    if found["strength"][SLOW] >= 1:
        row[HIGH + SLOW] = row[SLOW_WAITING] = 0


@subroutine
def _add(row: Floats, found: np.void, is_suspect: bool) -> None:
    """`found` has what each sum gains in "withheld", and is left with what is kept out."""
    for span in range(GAUGE_SPANS):
        row[SUM + span] += found["withheld"][span]
        found["withheld"][span] = 0
        if is_suspect and found["strength"][span] >= 1:
            return  # what a short span has caught stays out of the longer ones, or it would echo


@subroutine
def _learn(row: Floats, member: np.void, found: np.void) -> None:
    # The slow sum holds the remains of an alarm for hours.
    for span in range(SLOW if member["alarmed"] else GAUGE_SPANS):
        row[HIGH + span] = max(row[HIGH + span], found["observed"][span])
    if member["settling"] and member["has_paged"]:
        row[USUAL + SLOW] = max(row[USUAL + SLOW], found["observed"][SLOW])


@kernel
def measure_members(
    members: Written[Members], amounts: Matrix[Floats], table: Written[Matrix[Floats]],
    all_rules: Rules, pad: float, tide: Matrix[Floats], thresholds: Floats, step: int,
    period_steps: int, is_warm: bool, highs: Written[Floats], holders: Written[Ints],
    measured: Written[Measured], strongest: Written[Floats],
) -> float:  # fmt: skip
    """`amounts` has a row for each span, or one for all. Returns the highest strength."""
    highest, rules = 0.0, all_rules[0]
    for at, member in enumerate(members):
        prefetch_later_row(table, members, at)
        row, found = table[member["slot"]], measured[at]
        if member["turned"]:
            _turn_period(row, member, rules["of_novelty"])
        for _ in range(member["eras"]):
            _turn_era(row)
        _observe(row, member, found, amounts, at)
        if member["elapsed"] < 0:
            _backdate(row, member, found, amounts, at, rules["slow_steps"])
        channels = _channels(member, rules["by_peers"])
        _judge(member, found, rules, pad, tide, thresholds, channels)
        strength = _strength(found)
        if is_warm and strength >= rules["flag_from"]:
            _drop_remains(row, member, found, rules)
            strength = _strength(found)
        for span in range(GAUGE_SPANS):
            level, channel = found["level"][span], channels[span]
            if level > highs[channel] and not member["alarmed"] and thresholds[channel] < np.inf:
                highs[channel], holders[channel] = level, member["serial"]
        strongest[at], highest = strength, max(highest, strength)

        stands_out = strength >= rules["flag_from"]
        is_suspect = stands_out and _flag(row, member, strength, step, period_steps, is_warm)
        _add(row, found, is_suspect)
        if is_suspect:
            _unlearn_lead_up(row, found)
        else:
            _learn(row, member, found)
    return highest
