"""The `timeline` and `communities` queries, on a tracker and on files."""

import json
from itertools import combinations

import pytest

from graphtide.consumers.queries import BadQueryError, communities, timeline
from graphtide.stream.checkpoints.format import dump, load
from tests.support.command import graphtide
from tests.support.stateful import assert_same
from tests.support.tracking import Driven

HOUR = 3600


def caves(hour, *groups):
    return [(a, b, hour * HOUR) for group in groups for a, b in combinations(group, 2)]


def labels(driven, **parameters):
    found = communities(driven.tracker.freeze("default"), **parameters).communities
    return {"".join(sorted(member.node for member in c.members)): c.label for c in found}


def test_labels_survive_a_restart_and_asking_changes_nothing():
    driven = Driven(graph__kind="undirected", graph__step="1h", graph__window="1h")
    driven.send(*caves(0, "abcde", "vwxyz"))
    driven.flush()
    state = load(dump(driven.tracker.state()))
    before = labels(driven)
    assert set(before) == {"abcde", "vwxyz"}
    assert labels(driven, node="x", samples=9) == {"vwxyz": before["vwxyz"]}
    assert_same(load(dump(driven.tracker.state())), state)
    driven.restart()
    for hour, group in enumerate(["cdefg", "efghi", "ghijk"], 1):
        driven.send(*caves(hour, group, "vwxyz"))
        driven.flush()
        assert labels(driven) == {group: before["abcde"], "vwxyz": before["vwxyz"]}


@pytest.fixture(scope="module")
def shifts():
    """Twelve hours of two crews, with strangers in the ninth, asked after a restart."""
    driven = Driven(graph__step="1m", graph__window="1h")
    for hour in range(12):
        driven.send(*caves(hour, "pqrs" if hour == 8 else "abcd" if hour < 6 else "wxyz"))
    driven.flush()
    driven.restart()
    return driven.tracker.freeze("default")


def test_a_timeline_reaches_back_beyond_the_window(shifts):
    answer = timeline(shifts, scale=["6h", "1h"], k=1)
    hours = [step for step in answer.steps if step.scale == "1h"]
    assert [step.time.hour for step in hours] == list(range(12))
    assert [step.cluster for step in hours] == [1] * 6 + [2, 2, 3, 2, 2, 2]
    assert [step.time.hour for step in answer.steps if step.odd] == [8]
    assert [(c.scale, c.size) for c in answer.clusters][:3] == [("1h", 6), ("1h", 5), ("1h", 1)]
    odd = [(r.type, r.node) for r in answer.representatives if r.cluster == 3]
    assert odd == [("source", "p"), ("target", "s")]
    assert [step.events for step in answer.steps if step.scale == "6h"] == [36, 36]
    assert {step.scale for step in timeline(shifts).steps} == {"1m"}


@pytest.mark.parametrize(
    ("scale", "problem"),
    [
        (["90s"], "90s is not a multiple of 1m"),
        (["2h", "3h"], "3h is not a multiple of 2h"),
        (["0"], "longer than 0"),
        (["soon"], "not a duration"),
    ],
)
def test_a_bad_scale_is_named(shifts, scale, problem):
    with pytest.raises(BadQueryError, match=problem):
        timeline(shifts, scale=scale)


def test_a_file_of_events_with_several_entities_and_an_attribute(tmp_path):
    file = tmp_path / "papers.csv"
    rows = [
        f"2020-01-0{day},{day}-{paper},{team}{author},{team}-venue{paper},{topic}"
        for day in range(1, 9)
        for team, topic in [("old", "rules") if day < 5 else ("new", "graphs")]
        for paper in range(2)
        for author in range(3)
    ]
    file.write_text("\n".join(["time,paper,author,venue,topic", *rows, "2020-13-45,p,a,v,t"]))
    ask = "query", "timeline", "--file", file, "--entity", "author", "--entity", "venue", "--json"
    result = graphtide(*ask, "--attribute", "venue=topic", "--event", "paper", "--scale", "1d")
    answer = json.loads(result.stdout)
    assert [(s["cluster"], s["events"]) for s in answer["steps"]] == [(1, 2)] * 4 + [(2, 2)] * 4
    assert [r["node"] for r in answer["representatives"] if r["type"] == "topic"] == [
        "rules",
        "graphs",
    ]
    assert "line 50" in result.stderr
    refused = graphtide(*ask, "--attribute", "topic", check=False)
    assert refused.returncode == 1
    assert "ENTITY=COLUMN" in refused.stderr
