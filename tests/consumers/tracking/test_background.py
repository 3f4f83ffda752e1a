"""What a tracker leaves to another thread comes out as if it had been done at once."""

import random

import pytest

from graphtide.models.compiling import threads
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import begin_dump, dump
from graphtide.stream.records import Snapshot
from tests.support.tracking import NOW, Driven

PAST = NOW - 400 * 86_400
SHAPES = {
    "window": {"graph__window": "30m"},
    "global": {"graph__aggregation": "global"},
    "decay": {"graph__aggregation": "decay", "graph__half_life": "1m"},
}


def minutes(driven, span):
    """Nodes come and go, some edges are late or removals, and minute 50 holds a scan."""
    for minute in span:
        draw = random.Random(minute)
        edges = [
            (
                f"n{draw.randrange(40) + minute // 2}",
                f"n{draw.randrange(12)}",
                PAST + 60 * (minute - 3 * (draw.random() < 0.02)) + at / 5,
                draw.choice([1, 1, 2, 300, 0.5, "remove"] if minute % 2 else [1, 2]),
            )
            for at in range(250)
        ]
        scan = [("eve", f"dark{n}", PAST + 60 * minute + 55) for n in range(200 * (minute == 50))]
        driven.send(*edges, *scan)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_dump_holds_the_state_of_its_beginning(shape):
    driven = Driven(graph__kind="directed", **shape)
    minutes(driven, range(20))
    at_once, finish = dump(driven.tracker.state()), begin_dump(driven.tracker.state())
    minutes(driven, range(20, 60))
    driven.apply(journal.Forget(graph="default", node="n3"))
    assert finish() == at_once != dump(driven.tracker.state())


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_a_second_thread_changes_no_output_and_no_state(kind, monkeypatch):
    outcomes = []
    for least in (1, 10**9):
        monkeypatch.setattr(threads, "LEAST_PAIRS", least)
        driven = Driven(graph__kind=kind, alerts__warm_up="30m", snapshots__every="10m")
        minutes(driven, range(60))
        assert "eve" in [alert.node for alert in driven.alerts()]
        outcomes.append((driven.alerts(), driven.of(Snapshot), dump(driven.tracker.state())))
    assert outcomes[0] == outcomes[1]
