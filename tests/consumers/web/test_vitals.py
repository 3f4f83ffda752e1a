import subprocess
import sys

import pytest

from graphtide.consumers.tracking.events import (
    Cause,
    GraphAdvanced,
    GraphReleased,
    Lag,
    Notice,
    NoticesChanged,
    StepClosed,
)
from graphtide.consumers.web.dashboard.views import health
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.stream.records import Rejected
from tests.support.tracking import NOW, Driven


class Clock:
    now = 1_000.0

    def __call__(self):
        return self.now


def advanced(accepted, graph="default"):
    return GraphAdvanced(graph, None, 0, accepted, 0)


def test_throughput_is_unknown_and_not_zero_while_the_graph_is_elsewhere():
    vitals = Vitals(clock := Clock())
    clock.now += 100
    vitals.observe([Lag("ingest", {0: 4, 1: 5}), advanced(0)])
    clock.now += 2
    vitals.observe([advanced(40), advanced(10, "other"), Rejected(code="bad_weight", reason="")])
    vitals.observe([Lag("tracker", {0: 1})])
    clock.now += 4
    view = vitals.view("default")
    assert view["rate"] == [None] * 298 + [20, 0]
    assert (view["lag"][-4:], view["rejected"]) == ([None, 9, 10, None], {"bad_weight": 1})
    vitals.observe([GraphReleased("default")])
    assert set(vitals.view("default")["rate"]) == {None}


def test_a_replays_throughput_is_that_of_its_steps():
    vitals = Vitals(clock := Clock())
    vitals.observe([advanced(65_536)])
    clock.now += 2
    vitals.observe([advanced(65_536), StepClosed("default", 0, 40, 5, 7, 1, None, 0, 0.0)])
    clock.now += 2
    assert vitals.view("default")["rate"][-1] == 20


@pytest.mark.parametrize(
    ("minutes", "behind", "tracker_lag", "has_notice", "expected"),
    [
        (5, 0, 0, False, "learning"),
        (30, 0, 0, False, "live"),
        (30, 600, 0, False, "late"),
        (30, 0, 600, False, "late"),
        (30, 0, 0, True, "late"),
    ],
)
def test_health(minutes, behind, tracker_lag, has_notice, expected):
    driven, vitals = Driven(alerts__warm_up="10m"), Vitals(lambda: NOW + tracker_lag)
    driven.send(*[("a", "b", NOW - behind - 60 * ago) for ago in range(minutes, -1, -1)])
    vitals.observe([NoticesChanged([Notice(Cause("late_edges", "default"), "")] * has_notice)])
    assert health(driven.tracker.graph("default"), driven.tracker.wall, vitals) == expected


def test_a_report_loads_neither_the_server_nor_plotlys_figures():
    program = (
        "import sys, graphtide.consumers.web.dashboard.report as r; r.assets();"
        "assert not {'fastapi', 'plotly.graph_objs._figure'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
