"""However additions and removals arrive, the graph ends as it would in time order."""

import math
import random

import pytest

from graphtide.stream.records import Rejected
from tests.support.tracking import NOW, Driven

PAST = NOW - 400 * 86_400
STEP, STEPS = 600, 20  # in which the events lie
SHAPES = {
    "window": {"graph__window": f"{STEP * (STEPS + 1)}s"},
    "global": {"graph__aggregation": "global"},
    "decay": {"graph__aggregation": "decay", "graph__half_life": "1h"},
}


def in_time_order(events, kind, aggregation):
    """Python's sort is stable, so equal times keep the order in which they came."""
    added, last_step = {}, max(event[2] for event in events) // STEP
    for source, target, time, what in sorted(events, key=lambda event: event[2]):
        pair = tuple(sorted((source, target))) if kind == "undirected" else (source, target)
        if what == "remove":
            added.pop(pair, None)
        elif what:
            half_lives = (last_step - time // STEP) * STEP / 3_600 * (aggregation == "decay")
            added.setdefault(pair, []).append(what * 0.5**half_lives)
    weights = {pair: math.fsum(parts) for pair, parts in added.items()}
    return weights | {(b, a): w for (a, b), w in weights.items() if kind == "undirected"}


@pytest.mark.parametrize("aggregation", SHAPES)
@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_arrival_gives_the_graph_of_time_order(seed, kind, aggregation):
    draw = random.Random(f"{seed}{kind}{aggregation}")
    # So few steps and times that many events of a pair share a step, and some a time.
    steps = draw.sample(range(STEPS), 5)
    events = [
        (
            draw.choice("abc"),
            draw.choice("abc"),
            PAST + STEP * draw.choice(steps) + draw.choice([0, 0.000_001, 7, 300, 599.999_999]),
            "remove" if draw.random() < 0.12 else draw.choice([1, 1, 0, 0.1, 2.5, 1e12]),
        )
        for _ in range(120)
    ]
    settings = SHAPES[aggregation] | {"graph__kind": kind, "graph__step": f"{STEP}s"}
    driven, sent = Driven(alerts__detectors=[], **settings), 0
    # A steady pair, so that no step lies beyond a gap.
    steady = [("x", "y", PAST + STEP * step, 1) for step in range(STEPS)]
    driven.send(*steady[: (head_start := draw.randrange(1, STEPS))])
    if seed % 2:
        events.sort(key=lambda event: event[2] + draw.gauss(0, 3 * STEP))
    driven.send(*steady[head_start:])
    while sent < len(events):
        driven.send(*events[sent : (sent := sent + draw.choice([1, 1, 2, 20]))])
        draw.choice([driven.flush, driven.restart, *[lambda: None] * 6])()
    driven.flush()
    assert (driven.late() > 80, driven.of(Rejected)) == (True, [])
    expected = in_time_order(steady + events, kind, aggregation)
    assert driven.weights() == pytest.approx(expected, rel=1e-12)


def test_what_a_late_removal_spares_still_expires_in_its_own_time():
    driven = Driven(graph__window="5m")
    driven.send(*(("a", "b", PAST + 60 * minute, 10**minute) for minute in range(4)))
    driven.flush()
    driven.send(("a", "b", PAST + 70, "remove"))
    weights = [driven.weights().get(("a", "b"))]
    for minute in range(4, 9):
        driven.send(("x", "y", PAST + 60 * minute))
        driven.flush()
        weights.append(driven.weights().get(("a", "b")))
    assert weights == [1_100, 1_100, 1_100, 1_100, 1_000, None]


@pytest.mark.parametrize("aggregation", ["global", "decay"])
def test_a_removal_over_a_day_late_is_rejected_by_name_and_an_addition_is_not(aggregation):
    driven = Driven(graph__aggregation=aggregation, graph__step="1h", graph__half_life="9999d")
    driven.send(*((end, "x", PAST + 3_600 * hour) for hour in range(30) for end in "ab"))
    driven.flush()
    day_ago = PAST + 5 * 3_600
    driven.send(("a", "x", day_ago - 1, "remove"), ("b", "x", day_ago, "remove"), ("c", "x", PAST))
    [rejected] = driven.of(Rejected)
    assert (rejected.code, rejected.offset) == ("too_old", 60)
    assert rejected.reason.startswith("a removal older than the last day, which starts at 2025")
    expected = {("a", "x"): 30, ("b", "x"): 24, ("c", "x"): 1}
    assert driven.weights() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("aggregation", SHAPES)
def test_a_removal_beyond_the_edges_whose_times_are_kept_names_the_limit(aggregation):
    driven = Driven(graph__aggregation=aggregation, limits__recent_edges=25)
    driven.send(*((end, "x", PAST + 12 * fifth) for fifth in range(50) for end in "ab"))
    driven.flush()
    driven.restart()
    driven.send(("a", "x", PAST + 479, "remove"), ("b", "x", PAST + 490, "remove"))
    [rejected] = driven.of(Rejected)
    assert (rejected.code, "limits.recent_edges (25)" in rejected.reason) == ("too_old", True)
    assert driven.weights() == pytest.approx({("a", "x"): 50, ("b", "x"): 9}, rel=1e-2)
