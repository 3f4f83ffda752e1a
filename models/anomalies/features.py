"""The table of features: what is measured of each end and pair, in every step.

Each feature is summed over four spans, and judged against that end's or pair's own usual high:

    strength = observed / ((usual + prior) × graph factor × threshold)

A strength of 1 is critical. A new measure is a row of `FEATURES`, and a function for its amounts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from graphtide.models.anomalies.age import LONG, SHORT, SLOW, SPAN_STEPS
from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.seasons import MINUTE
from graphtide.models.anomalies.slots import SOURCE, TARGET
from graphtide.models.anomalies.tuning import DetectorName
from graphtide.models.arrays import Bools, Floats

SELDOM = 4.0  # the most experience that a rare pair has
_OFF = math.inf


class Spans(NamedTuple):
    """By span, how many times the feature's prior it has. An infinite one turns the span off."""

    step: float = 1.0
    short: float = 1.0
    long: float = 1.5
    slow: float = 24.0
    slow_if_recent: float = 24.0  # for a source of which no whole day has been learnt


_USUAL, _FAST = Spans(), Spans(slow=_OFF, slow_if_recent=_OFF)


@dataclass(frozen=True)
class Feature:
    name: str  # under which its baselines are stored
    detector: DetectorName  # which turns it on
    of: Literal["end", "pair"]
    amounts: Callable[[Activity], Floats | Bools]  # what each adds; one row, or one for each span
    prior: float  # added to the usual high, so that a jump from one to five is not news
    # The kind of its alerts, or one for each role. Without one, a pattern reads its scores.
    kind: str | tuple[str, str] | None = None
    says: str = ""  # what the node did; `summaries.deed` fills it in
    unit: Literal["count", "weight", "error"] = "count"
    spans: Spans | Callable[[int], Spans] = _USUAL  # or by the steps in the slow span
    caution: float = 1.0  # multiplies its thresholds
    of_novelty: bool = False  # to a newcomer everything is new, so its first highs soon give way
    by_peers: bool = False  # a sum that beats its usual high is then judged by its size alone
    is_suspicious: bool = True  # a row that stands out by it is not ordinary, and is not learnt
    keeps_all: bool = False  # its scores by span are wanted of every row, however ordinary
    # Too weak for an alert, but added to each pair's score. With `keeps_all` it gets the sums.
    hint: Callable[[Activity, Floats], Floats] | None = None

    def prior_in(self, activity: Activity) -> float:
        if self.unit == "weight":  # so many edges, one of them heavy
            return (self.prior - 1) * activity.typical + activity.heavy
        if self.unit == "error":  # so many edges, wholly unexplained
            return self.prior * math.log1p(max(activity.typical, 1)) ** 2
        return self.prior


def _weight(step: Activity) -> Floats:
    return step.by_end(step.weights)


def _pair_weight(step: Activity) -> Floats:
    return step.weights


def _edges(step: Activity) -> Floats:
    """Whatever they weigh, as in a flood of small flows or payments."""
    return step.counts_by_end


def _partners(step: Activity) -> Floats:
    return step.by_end(step.fresh)


def _strangers(step: Activity) -> Floats:
    """Partners that the graph has never seen. A browser meets few, and a scan little else."""
    is_stranger = np.isinf(step.ends["elapsed"])[step.ends_of[::-1]]
    counts = np.bincount(step.ends_of[is_stranger], minlength=len(step.ends))
    # People meet them in bunches and a slow scan one by one, so over hours a bunch counts as one.
    most = max(step.history.calendar.step_seconds / MINUTE, 1)
    return np.array([*[counts] * SLOW, np.minimum(counts, most)], np.float64)


def _unfamiliar_weight(step: Activity) -> Floats:
    """A node that is always busy can hide an attack in its total, but not in this part of it."""
    return step.by_end(step.weights / (1 + step.pairs["experience"]))


def _pair_steps(step: Activity) -> Bools:
    is_first: Bools = ~step.pairs["is_repeat"]
    return is_first


def _source_steps(step: Activity) -> Bools:
    is_first: Bools = ~step.ends["is_repeat"] & (step.ends["role"] == SOURCE)
    return is_first


def _rare_partners(step: Activity) -> Floats:
    return step.by_end(step.fresh[SHORT] * (step.pairs["experience"] <= SELDOM))


def _error(step: Activity) -> Floats:
    return step.errors_by_end


def _half_of_the_steps(slow_steps: int) -> Spans:
    """Over the slow span, a new pair is critical once it has been active in half of the steps."""
    slow = min(max(slow_steps / 40, 0.5), 12)
    return Spans(long=1, slow=slow, slow_if_recent=slow)


def _many_edges_on_new_pair(step: Activity, sums: Floats) -> Floats:
    many = 1 - 1 / np.sqrt(step.edges.counts)
    hints: Floats = 1.2 * many / np.sqrt(1 + step.pairs["experience"])
    return hints


def _new_source(step: Activity, sums: Floats) -> Floats:
    experience = step.ends["experience"][step.ends_of[SOURCE]]
    hints: Floats = 0.4 * step.surprise / np.sqrt(1 + experience)
    return hints


def _busy_young_pair(step: Activity, sums: Floats) -> Floats:
    busy = sums[:, LONG] / SPAN_STEPS[LONG]
    hints: Floats = 0.6 * busy / (1 + step.pairs["experience"] / 24)
    return hints


def _unexplained_target(step: Activity, sums: Floats) -> Floats:
    errors = step.errors_by_end[step.ends_of[TARGET]]
    hints: Floats = 0.2 * step.surprise * errors / (1 + errors)
    return hints


_FAN = "fan_out", "fan_in"

FEATURES = (
    Feature(
        "weight", "burst", "end", _weight, prior=10, unit="weight",
        kind="burst", says="{sent} {weight}",
    ),
    # A pair has less history than its ends, and they catch most of what it would.
    Feature(
        "pair_weight", "burst", "pair", _pair_weight, prior=10, unit="weight", caution=2.5,
        kind="burst", says="{sent} {weight} {to}",
    ),
    Feature(
        "edges", "count", "end", _edges, prior=10, spans=Spans(slow_if_recent=3),
        kind="burst", says="{sent} {count:edge}", hint=_many_edges_on_new_pair,
    ),
    Feature(
        "partners", "fan", "end", _partners, prior=8,
        kind=_FAN, says="{reached} {count:{partner}}",
    ),
    Feature(
        "strangers", "strangers", "end", _strangers, prior=12, by_peers=True,
        spans=Spans(short=1.25, slow=1.5, slow_if_recent=1.5),
        kind=_FAN, says="{reached} {at_least_if_slow}{count:never-seen {partner}}",
    ),
    Feature(
        "unfamiliar_weight", "unfamiliar", "end", _unfamiliar_weight, prior=10, unit="weight",
        spans=_FAST, of_novelty=True,
        kind="unfamiliar", says="{sent} {weight} on unfamiliar pairs", hint=_new_source,
    ),
    Feature(
        "pair_steps", "persistence", "pair", _pair_steps, prior=8, spans=_half_of_the_steps,
        kind="persistent_pair", says="returned at least {count:time} to", hint=_busy_young_pair,
        keeps_all=True,
    ),
    # Only over the slow span does a source say more than its pairs do.
    Feature(
        "source_steps", "persistence", "end", _source_steps, prior=8, caution=0.5,
        spans=Spans(_OFF, _OFF, _OFF, slow=2.5, slow_if_recent=6.5),
        kind="persistent_source", says="was active in {count:step}",
    ),
    Feature(
        "rare_partners", "dense", "end", _rare_partners, prior=1, of_novelty=True,
        is_suspicious=False, keeps_all=True,
    ),
    Feature(
        "error", "reconstruction", "end", _error, prior=32, unit="error", spans=_FAST, caution=2,
        hint=_unexplained_target,
    ),
)  # fmt: skip
