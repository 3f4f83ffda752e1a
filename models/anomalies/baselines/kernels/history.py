"""Loops over a step's rows and their ends."""

import math

from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

_MIXER = 0x1E37_79B1


@kernel
def fill_end_keys(sources: Ints, targets: Ints, target_role: int, keys: Written[Ints]) -> None:
    """From the numbers of the ids: all sources, and then all targets."""
    for row in range(len(sources)):
        keys[row], keys[len(sources) + row] = 2 * sources[row], 2 * targets[row] + target_role


@subroutine
def pair_key(source: int, target: int) -> int:
    """From the serials of the two ends. The keys are stored, so the mixture must stay."""
    source, target = source & 0x7FFF_FFFF, target & 0x7FFF_FFFF
    return source << 32 | (target + source * _MIXER) & 0xFFFF_FFFF


def serials_in(pair_keys: Ints) -> tuple[Ints, Ints]:
    sources = pair_keys >> 32
    return sources, (pair_keys - sources * _MIXER) & 0xFFFF_FFFF


@kernel
def fill_pair_keys(ends: Members, ends_of: Matrix[Ints], keys: Written[Ints]) -> None:
    for row in range(len(keys)):
        keys[row] = pair_key(ends[ends_of[0, row]]["serial"], ends[ends_of[1, row]]["serial"])


@subroutine
def add_to_ends(ends_of: Ints, row: int, amount: float, totals: Floats) -> None:
    totals[ends_of[0, row]] += amount
    totals[ends_of[1, row]] += amount


@kernel
def sum_by_end(values: Floats, ends_of: Matrix[Ints], totals: Written[Floats]) -> None:
    for row, value in enumerate(values):
        add_to_ends(ends_of, row, value, totals)


@kernel
def familiar_crowd(
    weights: Floats, pairs: Members, ends_of: Matrix[Ints], loads: Written[Floats], unit: float,
    usual: float,
) -> float:  # fmt: skip
    """How busy the familiar pairs are; 0 if all their weight is no more than `usual`.

    An attack must not pass for a tide. So the busiest source and target are left out, and the
    rest count by their geometric mean. `loads` is zeros, one for each end.
    """
    total = busiest_source = busiest_target = logs = 0.0
    for row, weight in enumerate(weights):
        if pairs[row]["experience"] > 0:
            add_to_ends(ends_of, row, weight, loads)
            total += weight
    if total <= usual:
        return 0.0
    for row in range(len(weights)):
        busiest_source = max(busiest_source, loads[ends_of[0, row]])
        busiest_target = max(busiest_target, loads[ends_of[1, row]])
    count = 0
    for row, weight in enumerate(weights):
        is_led = (
            loads[ends_of[0, row]] >= busiest_source or loads[ends_of[1, row]] >= busiest_target
        )
        if pairs[row]["experience"] > 0 and not is_led:
            logs += math.log1p(weight / unit)
            count += 1
    return count * math.expm1(logs / count) * unit if count else 0.0


@kernel
def sum_logs(
    weights: Floats, counts: Ints, pairs: Members, lightest: float
) -> tuple[int, float, float, float]:
    """Of the mean edge of each pair that is not flagged: how many, their logs, and squares.

    Last comes the heaviest of those whose pair is new.
    """
    count, logs, squares, heaviest = 0, 0.0, 0.0, 0.0
    for row in range(len(weights)):
        mean = weights[row] / counts[row]
        if not pairs[row]["flagged"] and mean >= lightest:
            log = math.log(mean)
            count, logs, squares = count + 1, logs + log, squares + log * log
            if pairs[row]["elapsed"] == math.inf:
                heaviest = max(heaviest, mean)
    return count, logs, squares, heaviest


@kernel
def count_newcomers(pairs: Members, ends: Members, ends_of: Matrix[Ints]) -> tuple[int, int]:
    """Of the pairs that are not flagged: how many have a source without experience, of how many."""
    newcomers = count = 0
    for row, pair in enumerate(pairs):
        if not pair["flagged"]:
            newcomers, count = newcomers + (ends[ends_of[0, row]]["experience"] == 0), count + 1
    return newcomers, count
