import doctest
import itertools
import pickle
import random
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphtide.consumers.tracking.events import (
    GraphAdvanced,
    GraphFailed,
    GraphReleased,
    Lag,
    StepClosed,
)
from graphtide.consumers.web.dashboard import series
from graphtide.consumers.web.dashboard.history import MOST_GRAPHS, SILENT_SECONDS, History
from graphtide.consumers.web.dashboard.incidents import MOST_INCIDENTS
from graphtide.stream.records import Rejected, Snapshot
from tests.support.alerts import an_alert

MINUTE = 60_000_000


def step(minute, score=1.0, events=10, graph="default", **more):
    return StepClosed(graph, minute * MINUTE, events, 5, 7, score, None, 0, 0.0, **more)


def advanced(accepted, graph="default"):
    return GraphAdvanced(graph, None, 0, accepted, 0)


def snapshot(hour, *leaders):
    ranked = [
        {"node": node, "side": None, "score": 1 / rank, "rank": rank}
        for rank, node in enumerate(leaders, 1)
    ]
    fields = {"graph": "default", "nodes": 3, "edges": 2, "proximity": [], "pairs": []}
    return Snapshot(time=hour * 3600, centrality=ranked, anomaly={}, **fields)


def seen(*events):
    history = History()
    history.observe(events)
    return history.graph("default")


class Clock:
    now = 1_000.0

    def __call__(self):
        return self.now


def test_the_example_of_a_series():
    assert doctest.testmod(series) == (0, 3)


@given(st.integers(0, 300), st.integers(1, 5), st.sampled_from([2, 4, 10]))
def test_older_points_are_equal_runs_that_leave_nothing_out(count, newest, older):
    kept = series.Series(lambda a, b: a + b, newest=newest, older=older)
    for value in range(count):
        kept.append([value])
    assert list(itertools.chain(*kept.points())) == list(range(count))
    assert len(kept.points()) <= newest + older
    assert all(len(run) == kept.run for run in kept.older[:-1])


def test_five_weeks_show_whole_with_their_peaks():
    minutes, noise = 5 * 7 * 1440, random.Random(0)
    peaks = {minute: 20.0 + minute % 7 for minute in range(3, minutes, 997)}
    view = seen(
        *(step(m, peaks.get(m, noise.random()), 900 if m == 500 else 10) for m in range(minutes))
    )["steps"]
    assert len(view["time"]) <= 2_000
    shown = {time // 60_000: score for time, score in zip(view["time"], view["score"], strict=True)}
    assert peaks.items() <= shown.items()
    assert view["events"].count(900) == 1
    assert view["first"] == 0
    assert list(shown)[-500:] == list(range(minutes - 500, minutes))


def test_memory_stops_growing():
    history, sizes = History(), []
    for start in (0, 6_000, 12_000):
        for i in range(start, start + 6_000, 10):
            history.observe([step(minute) for minute in range(i, i + 10)])
            history.observe([snapshot(i, f"n{i}"), an_alert(id=f"a{i}", time=i)])
        sizes.append(len(pickle.dumps(history._graphs)))
    assert max(sizes) < 1.2 * sizes[0]


def test_a_steps_arrays_are_not_kept():
    history, scores = History(), np.zeros(3)
    alive = weakref.ref(scores)
    history.observe([step(0, pairs=(None, scores))])
    del scores
    assert alive() is None


LIFE = [
    an_alert(time=60, score=8.5),
    an_alert(time=120, severity="critical", summary="worse"),
    an_alert(time=600, severity="critical", status="resolved", summary="over"),
]


@pytest.mark.parametrize("records", list(itertools.permutations(LIFE)))
def test_an_incident_is_the_same_in_any_order_and_with_repeats(records):
    [row] = seen(*records, *records)["incidents"]
    assert (row["status"], row["severity"], row["summary"]) == ("resolved", "critical", "worse")
    assert (row["start"], row["time"], row["end"]) == (60_000, 120_000, 600_000)


def test_old_resolved_warnings_are_dropped_first():
    precious = [an_alert(id="open", time=0), LIFE[2]]
    mild = [an_alert(id=str(i), status="resolved", time=1_000 + i) for i in range(2_000)]
    view = seen(*precious, *mild)
    ids = [row["id"] for row in view["incidents"]]
    assert len(ids) <= MOST_INCIDENTS
    assert len(ids) + view["dropped_incidents"] == 2_002
    assert (ids[0], ids[-2:]) == ("1999", ["a1", "open"])


def test_the_latest_leaders_are_followed_back_and_repeats_change_nothing():
    snapshots = [snapshot(1, "a", "b"), snapshot(2, "b", "c")]
    standings = seen(*snapshots, *snapshots)["standings"]
    assert standings["time"] == [3_600_000, 7_200_000]
    assert [first["node"] for first in standings["firsts"][""]] == ["a", "b"]
    assert {line["node"]: line["rank"] for line in standings["central"]} == {
        "b": [2, 1],
        "c": [None, 2],
    }


def test_a_reset_graph_starts_its_charts_again():
    view = seen(step(90), snapshot(2, "a"), GraphFailed("default", "why"), step(5))
    assert (view["steps"]["time"], view["standings"]["time"]) == ([300_000], [])
    assert view["failure"] is None


def test_throughput_and_lag_follow_the_wall_clock():
    clock = Clock()
    history = History(clock)
    history.observe([advanced(30), advanced(10, "other"), Lag("ingest", {0: 4, 1: 5})])
    history.observe([Lag("tracker", {0: 1}), Rejected(code="bad_weight", reason="")])
    clock.now += 4
    overview = history.overview()
    assert (overview["flow"]["rate"], overview["flow"]["lag"]) == ([20, 0], [10, None])
    assert overview["rejected"] == {"bad_weight": 1}
    clock.now += 86_400
    assert history.overview()["flow"]["rate"] == [0] * 300


def test_a_replays_throughput_is_that_of_its_steps():
    clock = Clock()
    history = History(clock)
    history.observe([advanced(65_536), step(0, events=30), step(1, events=10)])
    clock.now += 2
    assert history.overview()["flow"]["rate"] == [20]


def test_a_new_graph_takes_only_the_place_of_a_released_or_silent_one():
    clock = Clock()
    history = History(clock)
    history.observe([step(0, graph=str(i)) for i in range(MOST_GRAPHS + 1)])
    assert history.graph(str(MOST_GRAPHS)) is None
    assert history.overview()["crowded"]
    clock.now += 2
    history.observe([GraphReleased("7"), step(0, graph="new")])
    assert history.graph("new")
    assert history.graph("7") is None
    clock.now += SILENT_SECONDS + 1
    history.observe([step(1, graph="0"), step(0, graph="newer")])
    assert [bool(history.graph(name)) for name in ("0", "1", "newer")] == [True, False, True]


def test_it_can_be_read_while_it_is_written():
    history = History()
    history.observe([advanced(0)])

    def write(name):
        for i in range(2_000):
            history.observe([advanced(1), an_alert(id=f"{name}{i % 100}")])

    writers = [threading.Thread(target=write, args=(name,)) for name in "ab"]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        history.graph("default"), history.overview()
    assert history.graph("default")["accepted"] == 4_000


def test_a_report_loads_neither_the_server_nor_plotlys_figures():
    program = (
        "import sys, graphtide.consumers.web.dashboard.report as r; r.assets();"
        "assert not {'fastapi', 'plotly.graph_objs._figure'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_graph_in_trouble_gets_a_place_in_a_crowd():
    history = History()
    history.observe([GraphAdvanced(f"g{n}", 0, 0, 1 + n, 0) for n in range(MOST_GRAPHS + 5)])
    history.observe([an_alert(graph="firing"), GraphFailed("failed", "a fault")])
    history.observe([an_alert(graph="over", status="resolved")])
    kept = {graph["name"] for graph in history.overview()["graphs"]}
    assert kept == {"firing", "failed", *(f"g{n}" for n in range(2, MOST_GRAPHS))}
