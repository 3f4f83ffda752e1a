"""What is usual for the graph as a whole, against which each of its nodes is judged."""

import math

import numpy as np

from graphtide.models.anomalies.age import (
    DAY_HOURS,
    HALF_LIFE,
    LONG,
    SLOW,
    SPAN_STEPS,
    SPANS,
    WEEK_HOURS,
    Age,
)
from graphtide.models.anomalies.seasons import DAY
from graphtide.models.anomalies.slots import ORDINARY, Rows
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel
from graphtide.models.graph.graph import LIGHTEST
from graphtide.models.state import Stateful, Stored

_CROWD_PRIOR = 8  # edges
_CALM = 1 + 1e-12  # a factor that leaks away stays a few bits above 1 for ever
_MOST_FACTOR = 1e6
_RETAINED = 1 - 1 / np.array(SPAN_STEPS)

_HEAVY = 4.0  # standard deviations
_MOST_SPREAD = 3.0  # of the logarithm
_RECURRING = 3  # hours


class UsualHigh(Stateful):
    """The highest value, slowly fading, of the hours before the last two.

    Nodes learn at most two hours late, so what this has learnt, they have too.
    """

    value: Stored[float] = 0.0
    _previous: Stored[float] = 0.0
    _current: Stored[float] = 0.0
    _hour: Stored[int] = 0

    def __init__(self, age: Age) -> None:
        self._age = age

    def learn(self, value: float) -> None:
        if self._hour != self._age.hour:
            self.value = max(self.value * 0.5 ** (1 / HALF_LIFE), self._previous)
            self._hour, self._previous, self._current = self._age.hour, self._current, 0.0
        self._current = max(self._current, value)


class GraphFactor(Stateful):
    """How many times its usual high the whole graph is, and at least 1.

    When everyone is busier, as on a first morning, no one node is to blame.
    """

    by_span: Stored[Floats]
    _crowd: Stored[UsualHigh]
    _day: Stored[int] = 0
    _earlier: Stored[tuple[float, float]] = 0.0, 0.0  # that high as the last day began, and this

    def __init__(self, age: Age) -> None:
        self._age = age
        self._crowd = UsualHigh(age)
        self.by_span = np.ones(SPANS)

    def measure(self, weights: Floats, pairs: Rows, ends_of: Ints, ends: int, unit: float) -> None:
        usual, prior = self._crowd.value, _CROWD_PRIOR * unit
        crowd = familiar_crowd(weights, pairs, ends_of, np.zeros(ends), unit, usual)
        self._crowd.learn(crowd)
        if self._day != self._age.day:
            self._day, self._earlier = self._age.day, (self._earlier[1], usual)
        rise = crowd / (usual + prior)
        if self._age.seconds <= DAY:
            rise *= max(rise / 2, 1)  # few pairs are familiar yet, so a steep rise is steeper still
        factors = self.by_span
        if rise > 1 or factors.item(LONG) >= _CALM:
            leaked = 1 + (factors[:SLOW] - 1) * _RETAINED
            factors[:SLOW] = np.maximum(leaked, min(rise, _MOST_FACTOR))
        # Slow sums are set against those of earlier days, so the graph's growth since then counts.
        growth = min(max((usual + prior) / (self._earlier[0] + prior), 1), _MOST_FACTOR)
        factors[SLOW] = factors.item(LONG) * growth


class EdgeWeights(Stateful):
    """A log-normal fit to the weights of about the last day, be they counts, bytes or money.

    Real tails are heavier: a site has a few large files, and anyone may fetch one. So a weight
    that new pairs have brought in several hours of the last week is never more than heavy.
    """

    samples: Stored[int] = 0  # steps, which count alike
    _mean: Stored[float] = 0.0  # of the logarithms
    _square: Stored[float] = 0.0
    _heaviest: Stored[list[float]]  # by hour, the current one last
    _recurring: Stored[float] = 0.0
    _hour: Stored[int] = 0

    def __init__(self, age: Age) -> None:
        self._age = age
        self._heaviest = [0.0]

    @property
    def typical(self) -> float:
        return math.exp(self._mean)

    @property
    def heavy(self) -> float:
        spread = math.sqrt(max(round(self._square - self._mean**2, 6), 0))
        return max(math.exp(self._mean + _HEAVY * min(spread, _MOST_SPREAD)), self._recurring)

    def learn(self, weights: Floats, counts: Ints, pairs: Rows) -> None:
        count, logs, squares, heaviest = sum_logs(weights, counts, pairs, LIGHTEST)
        if self._hour != self._age.hour:
            closed = self._heaviest[-WEEK_HOURS:]
            self._hour, self._heaviest = self._age.hour, [*closed, 0.0]
            self._recurring = recurring_among(closed)
        self._heaviest[-1] = max(self._heaviest[-1], heaviest)
        if count:
            self.samples = min(self.samples + 1, DAY_HOURS * self._age.hour_steps)
            self._mean += (logs / count - self._mean) / self.samples
            self._square += (squares / count - self._square) / self.samples


def recurring_among(highs: list[float]) -> float:
    return sorted([0.0] * _RECURRING + highs)[-_RECURRING]


class Churn(Stateful):
    """The share of ordinary pairs whose source has no experience, in about the last day."""

    _share: Stored[float] = 1.0
    _samples: Stored[int] = 0  # steps, which count alike

    def __init__(self, age: Age) -> None:
        self._age = age

    @property
    def surprise(self) -> float:
        """What being new says of a node: 1 where newcomers are rare, and 0 where all are."""
        return (1 - self._share) ** 2

    def learn(self, pairs: Rows, ends: Rows, ends_of: Ints) -> None:
        newcomers, count = count_newcomers(pairs, ends, ends_of)
        if count:
            self._samples = min(self._samples + 1, DAY_HOURS * self._age.hour_steps)
            self._share += (newcomers / count - self._share) / self._samples


@kernel
def familiar_crowd(
    weights: Floats, pairs: Rows, ends_of: Matrix[Ints], loads: Written[Floats], unit: float,
    usual: float,
) -> float:  # fmt: skip
    """How busy the familiar pairs are; 0 if all their weight is no more than `usual`.

    An attack must not pass for a busy graph. So the busiest source and target are left out, and
    the rest count by their geometric mean. `loads` is zeros, one for each end.
    """
    total = busiest_source = busiest_target = logs = 0.0
    for row, weight in enumerate(weights):
        if pairs[row]["experience"] > 0:
            loads[ends_of[0, row]] += weight
            loads[ends_of[1, row]] += weight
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
    weights: Floats, counts: Ints, pairs: Rows, lightest: float
) -> tuple[int, float, float, float]:
    """Of the mean edge of each ordinary pair: how many, their logs, and the squares of those.

    Last comes the heaviest of those whose pair is new.
    """
    count, logs, squares, heaviest = 0, 0.0, 0.0, 0.0
    for row in range(len(weights)):
        mean = weights[row] / counts[row]
        if pairs[row]["verdict"] == ORDINARY and mean >= lightest:
            log = math.log(mean)
            count, logs, squares = count + 1, logs + log, squares + log * log
            if pairs[row]["elapsed"] == math.inf:
                heaviest = max(heaviest, mean)
    return count, logs, squares, heaviest


@kernel
def count_newcomers(pairs: Rows, ends: Rows, ends_of: Matrix[Ints]) -> tuple[int, int]:
    """Of the ordinary pairs: how many have a source without experience, of how many."""
    newcomers = count = 0
    for row, pair in enumerate(pairs):
        if pair["verdict"] == ORDINARY:
            newcomers, count = newcomers + (ends[ends_of[0, row]]["experience"] == 0), count + 1
    return newcomers, count
