"""Each edge gets one row, whatever happens to it and to its tracker."""

import random

import pyarrow as pa
import pytest

from graphtide.consumers.tracking.scores import ScoreRows, as_table, schema_of
from graphtide.stream import journal
from graphtide.stream.edges import KEPT
from graphtide.stream.records import Alert, Rejected, Snapshot
from tests.support.scores import assert_same_rows
from tests.support.tracking import NOW, Driven, table

PAST = NOW - 400 * 86_400


def publishing(**settings):
    return Driven(scores__publish=True, **settings)


def rows(driven, kept=()):
    return as_table(driven.of(ScoreRows), schema_of(kept, with_proximity=False)).to_pylist()


def column(driven, name):
    return [row[name] for row in rows(driven)]


def office(minutes):
    return [(f"pc-{n}", f"server-{n % 2}", PAST + 60 * m) for m in minutes for n in range(4)]


def scan(minute):
    return [("pc-1", f"host-{n}", PAST + 60 * minute) for n in range(200)]


def test_a_late_edge_is_marked_and_has_what_was_known_when_it_came():
    driven = publishing()
    driven.send(*[("a", "x", PAST + 60 * minute + 10) for minute in range(4)])
    driven.send(("a", "y", PAST + 65))
    assert column(driven, "late") == [False, False, False, True]
    driven.flush()
    *_, late, last = rows(driven)
    assert (late["source_edges"], late["source_idle"]) == (3, 60)
    assert late["known_at"].timestamp() == PAST + 180
    assert (last["source_edges"], last["source_idle"], last["source_out_degree"]) == (4, 60, 2)
    assert last["source_recent_edges"] == pytest.approx(0.9 + 2 * 0.9**2 + 0.9**3)


def test_a_removal_has_a_row_and_counts_as_no_edge():
    driven = publishing()
    driven.send(("a", "x", PAST), ("a", "x", PAST + 60, "remove"), ("a", "x", PAST + 120))
    driven.flush()
    assert column(driven, "remove") == [False, True, False]
    assert (column(driven, "pair_weight"), column(driven, "pair_edges")) == ([0, 1, 0], [0, 1, 1])


def test_a_refused_edge_gets_no_row_and_leaves_no_trace():
    driven = publishing(limits__nodes=3)
    for minute in range(2):
        time = PAST + 60 * minute
        driven.send(("b", "x", time), ("c", "x", time + 1), ("a", "x", time + 2, 7))
    driven.flush()
    assert len(driven.of(Rejected)) == 2
    assert column(driven, "source") == ["b", "a", "b", "a"]
    assert column(driven, "pair_weight") == [0, 0, 1, 7]
    assert column(driven, "target_edges") == [0, 0, 2, 2]


def test_an_attack_scores_as_its_alert_does_and_min_score_keeps_only_that():
    everything, highest = publishing(), publishing(scores__min_score=8)
    for driven in everything, highest:
        driven.send(*office(range(251)), *scan(250))
        driven.flush()
    [alert] = everything.alerts()
    assert rows(highest) == [row for row in rows(everything) if row["score"] >= 8]
    assert column(highest, "source") == ["pc-1"] * 201
    assert set(column(highest, "kind")) == {alert.kind}
    assert column(highest, "score") == pytest.approx([alert.score] * 201, abs=0.5)


def test_muted_edges_have_features_but_no_score():
    driven = publishing(alerts__mute=["pc-1"])
    driven.send(*office(range(3)))
    driven.flush()
    muted, heard = rows(driven)[-3:-1]
    assert (muted["score"], muted["kind"], muted["step_source_error"]) == (0, None, None)
    assert muted["source_edges"] == heard["source_edges"] == 2
    assert heard["score"] > 0
    assert heard["step_source_error"] is not None


def test_scores_change_no_other_output():
    outputs = []
    for is_on in False, True:
        driven = Driven(scores__publish=is_on, graph__window="30m", snapshots__every="10m")
        driven.send(*office([*range(251), *range(300, 400, 7)]), *scan(250))
        driven.flush()
        assert bool(driven.of(ScoreRows)) == is_on
        snapshots = [(s.time, s.edges, s.anomaly) for s in driven.of(Snapshot)]
        outputs.append((driven.of(Alert), snapshots))
    assert outputs[0] == outputs[1]
    assert all(outputs[0])


@pytest.mark.parametrize("kind", ["bipartite", "undirected"])
def test_restarts_change_no_row_and_not_their_order(kind):
    found = []
    for restarts in False, True:
        driven, draw = publishing(partitions=2, graph__kind=kind), random.Random(1)
        for batch in range(30):
            times = (PAST + 20 * batch - draw.choice([0, 0, 3, 10, 100]) for _ in range(12))
            edges = [(*draw.choices("abcdef", k=2), time, draw.randrange(1, 9)) for time in times]
            driven.send(*edges, partition=batch % 2)
            if restarts:
                driven.restart()
        driven.flush()
        found.append(rows(driven))
    assert len(found[0]) == 360
    assert_same_rows(*found)


@pytest.mark.parametrize("restarts", [False, True])
def test_no_edge_gets_a_second_row_when_time_goes_back(restarts):
    driven = publishing()
    strays = [("stray", str(n), PAST + 100 * 86_400 + 60 * n) for n in range(5)]
    driven.send(*office(range(20)))
    driven.send(*strays)
    driven.wait(60)
    assert "stray" in column(driven, "source")
    for minute in range(20, 40):
        driven.send(*office([minute]))
        if restarts:
            driven.restart()
    driven.flush()
    assert (driven.late(), driven.of(Rejected)) == (0, [])
    assert column(driven, "source").count("stray") == 5
    assert len(rows(driven)) == 165


def test_a_forgotten_node_leaves_the_state_and_the_others_keep_their_past():
    driven = publishing()
    driven.send(*office(range(3)))
    driven.flush()
    driven.apply(journal.Forget(graph="default", node="pc-0"))
    names = driven.tracker.state()["graphs"][0]["engine"]["features"]["ledger"]["names"]["ids"]()
    assert sorted(names) == ["pc-1", "pc-2", "pc-3", "server-0", "server-1"]
    driven.send(*office([3]))
    driven.flush()
    assert column(driven, "pair_edges")[-4:] == [0, 3, 3, 3]


def test_scores_can_be_turned_on_for_a_graph_that_runs():
    driven = Driven()
    driven.send(*office(range(3)))
    driven.flush()
    driven.configure(scores__publish=True)
    driven.send(*office([3]))
    driven.flush()
    assert (column(driven, "pair_weight"), column(driven, "pair_edges")) == ([3] * 4, [0] * 4)


def test_kept_fields_reach_the_rows_and_the_evidence_even_of_the_resolution():
    driven = publishing()
    driven.send(*office(range(250)))
    flood = table([("pc-1", "server-1", PAST + 60 * 250, weight) for weight in range(1, 301)])
    flood = flood.append_column(KEPT + "txn", pa.array(map(str, range(1, 301))))
    flood = flood.append_column(KEPT + "port", pa.array(["443", None, "22"] * 100))
    driven.apply(journal.Edges(graph="default", partition=0, table=flood))
    driven.send(*office(range(250, 400)))
    driven.flush()
    assert [row["txn"] for row in rows(driven, ["txn"]) if row["weight"] == 300] == ["300"]
    assert [alert.status for alert in driven.of(Alert)] == ["firing", "resolved"]
    for alert in driven.of(Alert):
        kept = {"txn": ["300", "299", "298", "297", "296"], "port": ["22", "443"]}
        assert alert.evidence["edges"][0]["kept"] == kept
