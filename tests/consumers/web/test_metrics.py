import subprocess
from typing import get_args

import numpy as np
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from graphtide.consumers.tracking import events
from graphtide.consumers.web.graph_gauges import POOL
from graphtide.consumers.web.metric_list import DECLARED
from graphtide.consumers.web.metrics import WATCHED_PER_GRAPH, Metrics
from graphtide.models.anomalies.report import Suppressed
from graphtide.models.graph.edges import StepEdges
from graphtide.stream.escaping import for_terminal
from graphtide.stream.records import Rejected, Snapshot
from tests.support.alerts import HOSTILE, an_alert
from tests.support.programs import require_program
from tests.support.scores import some_rows
from tests.support.stepping import settings_of


def a_snapshot(graph="g", watched=("alice",), score=0.25):
    standing = {"score": score, "rank": score and 3}
    sides = {"source_side": None, "target_side": None}
    return Snapshot(
        graph=graph,
        time=0,
        nodes=2,
        edges=1,
        centrality=[],
        proximity=[{"node": node, "side": "source", "top": [], **standing} for node in watched],
        pairs=[{"source": node, "target": "b", **sides, **standing} for node in watched],
        anomaly={},
    )


def one_of_each(graph="g"):
    notice = events.Notice(events.Cause("rejected", subject="too_old"), "")
    excuses = Suppressed("holiday", ""), Suppressed("routine", "a"), Suppressed("routine", "b")
    return [
        events.IncidentGrew("g", "a1", 30.0, "more"),
        events.LateEdgesScored("g", 0, (StepEdges.of(0, ["a"], ["b"]), np.zeros(1))),
        events.Ingested(records=2, edges=7, passed_over=1),
        Rejected(code="bad_weight", reason="", rows=[0, 4, 5]),
        events.StepClosed(
            graph, 0, 7, 4, 5, 1.5, 0.9, 1, 0.02, True, suppressed=excuses, warming=("fan", "drop")
        ),
        events.GraphAdvanced(
            graph,
            60_000_000,
            2,
            7,
            1,
            {"sparse": 3},
            6,
            lateness=np.array([70.0]),
            redated=2,
            silent=True,
        ),
        a_snapshot(graph),
        an_alert(graph=graph),
        some_rows(["a", "b"], 1, graph),
        events.StrayTime(graph, 60_000_000, 0),
        events.GraphFailed(graph, "a fault"),
        events.GraphReleased("never seen"),
        events.Lag("ingest", {0: 11, 1: 0}),
        events.Checkpointed(0, 1234, 0.5),
        events.Restored(0, 2.0, 1),
        events.OffsetsLost("graphtide.edges", 0, 40),
        events.BlockagesChanged(frozenset({("graphtide.journal", 3)})),
        notice,
        events.CauseGone(notice.cause),
        events.NoticesChanged([notice]),
    ]


def scrape(metrics):
    """Values by name and label values, as a scraper would parse them."""
    families = text_string_to_metric_families(generate_latest(metrics.registry).decode())
    return {
        (sample.name.removeprefix("graphtide_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
        if sample.name.startswith("graphtide_") and "le" not in sample.labels
    }


@pytest.fixture
def metrics():
    return Metrics(clock=lambda: 0.0)


def test_each_event_moves_its_metrics(metrics):
    assert {type(event) for event in one_of_each()} == set(get_args(events.Event))
    metrics.observe(one_of_each())
    assert {key: value for key, value in scrape(metrics).items() if value} == {
        ("ingested_records_total",): 2,
        ("ingested_edges_total",): 7,
        ("passed_over_records_total",): 1,
        ("rejected_records_total", "bad_weight"): 1,
        ("rejected_edges_total", "bad_weight"): 3,
        ("lag_records", "0", "ingest"): 11,
        ("lost_records_total",): 40,
        ("accepted_edges_total", "g"): 7,
        ("late_edges_total", "g"): 1,
        ("score_rows_total", "g"): 2,
        ("edge_lateness_seconds_count", "g"): 1,
        ("edge_lateness_seconds_sum", "g"): 70,
        ("redated_edges_total", "g"): 2,
        ("graph_silent", "g"): 1,
        ("notice", "", "rejected", "too_old"): 1,
        ("open_edges", "g"): 2,
        ("watermark_timestamp_seconds", "g"): 60,
        ("watermark_expected_wait_seconds",): 75,
        ("graph_expected_wait_seconds", "g"): 75,
        ("steps_total", "g"): 1,
        ("excused_steps_total", "g", "holiday"): 1,
        ("excused_steps_total", "g", "routine"): 1,
        ("step_duration_seconds_count",): 1,
        ("step_duration_seconds_sum",): 0.02,
        ("graph_nodes", "g"): 4,
        ("graph_edges", "g"): 5,
        ("graph_failed", "g"): 1,
        ("proximity_updates_total", "g", "sparse"): 3,
        ("degrees_raised_total", "g"): 6,
        ("snapshots_total", "g"): 1,
        ("watched_node_centrality", "g", "alice", "source"): 0.25,
        ("watched_node_rank", "g", "alice", "source"): 3,
        ("watched_pair_proximity", "g", "alice", "", "b", ""): 0.25,
        ("watched_pair_rank", "g", "alice", "", "b", ""): 3,
        ("anomaly_score", "g"): 1.5,
        ("reconstruction_accuracy_ratio", "g"): 0.9,
        ("detectors_learning", "g"): 1,
        ("warming_detectors", "g"): 2,
        ("open_incidents", "g"): 1,
        ("alerts_total", "g", "warning", "firing"): 1,
        ("checkpoint_duration_seconds_count",): 1,
        ("checkpoint_duration_seconds_sum",): 0.5,
        ("checkpoint_bytes_total",): 1234,
        ("restore_duration_seconds_count",): 1,
        ("restore_duration_seconds_sum",): 2,
        ("damaged_checkpoints_total",): 1,
        ("blocked_partition", "3", "graphtide.journal"): 1,
    }


def test_a_partition_that_is_no_longer_blocked_has_no_series(metrics):
    metrics.observe([*one_of_each(), events.BlockagesChanged(frozenset())])
    assert "blocked_partition" not in {name for name, *_ in scrape(metrics)}


def test_counters_start_at_zero(metrics):
    metrics.observe([events.GraphAdvanced("g", None, 1, 1, 0)])
    values = scrape(metrics)
    assert values["lost_records_total",] == values["late_edges_total", "g"] == 0
    assert values["alerts_total", "g", "critical", "firing"] == 0
    assert values["rejected_records_total", "limit_nodes"] == 0


def test_a_released_graph_leaves_no_series(metrics):
    metrics.observe([*one_of_each("kept"), *one_of_each(HOSTILE)])
    metrics.observe([events.GraphReleased(HOSTILE)])
    alone = Metrics()
    alone.observe(one_of_each("kept"))
    assert scrape(metrics).keys() == scrape(alone).keys()


def test_lateness_is_counted_as_prometheus_would_count_it(metrics):
    values = np.array([0, 10, 10.5, 60, 61, 3_600, 1e6])
    for part in (values[:3], values[:0], values[3:]):
        metrics.observe([events.GraphAdvanced("g", 0, 0, 9, len(part), lateness=part)])
    [family] = (f for f in metrics.registry.collect() if f.name.endswith("lateness_seconds"))
    buckets = {float(s.labels["le"]): s.value for s in family.samples if "le" in s.labels}
    assert len(buckets) > 5
    assert buckets == {bound: (values <= bound).sum() for bound in buckets}


def test_silence_and_open_incidents_move_with_no_step_closing(metrics):
    def gauges_after(event):
        metrics.observe([event])
        return [scrape(metrics).get((name, "g")) for name in ("graph_silent", "open_incidents")]

    assert gauges_after(an_alert(graph="g", kind="silence", node=None)) == [1, None]
    assert gauges_after(events.GraphAdvanced("g", 0, 0, 0, 0, silent=True, open_incidents=2)) == [
        1,
        2,
    ]
    assert gauges_after(events.GraphAdvanced("g", 0, 0, 1, 0)) == [0, 2]
    assert gauges_after(events.GraphAdvanced("g", 0, 0, 0, 0, open_incidents=0)) == [0, 0]


def test_a_notice_that_has_ended_leaves_no_series(metrics):
    late, clock = (
        events.Notice(events.Cause(k, HOSTILE), "") for k in ("late_edges", "fast_clock")
    )
    metrics.observe([events.NoticesChanged([late, clock]), events.NoticesChanged([clock])])
    series = [key[1:] for key in scrape(metrics) if key[0] == "notice"]
    assert series == [(for_terminal(HOSTILE), "fast_clock", "")]


def test_lag_covers_only_the_partitions_still_owned(metrics):
    metrics.observe([events.Lag("ingest", {0: 1, 1: 2}), events.Lag("tracker", {0: 3})])
    metrics.observe([events.Lag("ingest", {1: 0})])
    lag = {key[1:]: value for key, value in scrape(metrics).items() if key[0] == "lag_records"}
    assert lag == {("1", "ingest"): 0, ("0", "tracker"): 3}


def test_watched_series_follow_the_last_snapshot_and_are_capped(metrics):
    def watched_after(snapshot):
        metrics.observe([snapshot])
        return [key[2] for key in scrape(metrics) if key[0].startswith("watched_")]

    assert len(watched_after(a_snapshot(watched=[*map(str, range(500))]))) == 4 * WATCHED_PER_GRAPH
    assert watched_after(a_snapshot(watched=["bob"])) == ["bob"] * 4
    assert watched_after(a_snapshot(watched=["bob"], score=None)) == []


def test_the_wait_runs_only_while_edges_are_open_and_the_watermark_stands():
    now = 0
    metrics = Metrics(settings_of(graphs__g__graph__step="1h"), clock=lambda: now)
    waits = []
    for watermark, open_edges in [(None, 1), (None, 2), (60, 2), (60, 5), (120, 0), (120, 1)]:
        metrics.observe([events.GraphAdvanced("g", watermark, open_edges, 1, 0)])
        now += 10
        waits.append(scrape(metrics)["watermark_wait_seconds", "g"])
    assert waits == [10, 20, 10, 20, 0, 10]
    assert scrape(metrics)["watermark_expected_wait_seconds",] == 3615
    metrics.observe([events.GraphAdvanced("other", None, 1, 1, 0)])
    expected = [scrape(metrics)["graph_expected_wait_seconds", name] for name in ("g", "other")]
    assert expected == [3615, 75]


def test_graphs_beyond_the_cap_are_summed_under_one_label(caplog):
    settings = settings_of(http__metric_graphs=2, graphs__listed={})
    metrics, lines = Metrics(settings), []
    for names in (range(10), range(10, 300)):
        for name in map(str, names):
            step = events.StepClosed(name, 0, 7, 4, 5, int(name), None, 0, 0.0)
            metrics.observe([events.GraphAdvanced(name, 0, 2, 3, 0), step, a_snapshot(name)])
        lines.append(generate_latest(metrics.registry).count(b"\n"))
    metrics.observe([events.GraphAdvanced(name, 0, 0, 1, 0) for name in ("listed", POOL)])
    values = scrape(metrics)
    assert lines[0] == lines[1]
    accepted = {key[1]: n for key, n in values.items() if key[0] == "accepted_edges_total"}
    assert accepted == {"0": 3, "1": 3, "listed": 1, POOL: 298 * 3 + 1}
    assert (values["graph_edges", POOL], values["anomaly_score", POOL]) == (298 * 5, 299)
    assert values["pooled_graphs",] == 299
    assert caplog.text.count("http.metric_graphs (2)") == 1


def test_a_pooled_graph_in_trouble_is_named_and_none_goes_unseen():
    def raised(name):
        return {key[1] for key, value in scrape(metrics).items() if key[0] == name and value}

    now = 0
    metrics = Metrics(settings_of(http__metric_graphs=2), clock=lambda: now)
    metrics.observe([events.GraphAdvanced(name, 0, int(name == "d"), 1, 0) for name in "abcdefgh"])
    metrics.observe([events.GraphAdvanced("c", 0, 0, 0, 0, open_incidents=1)])
    now = 100
    assert (raised("open_incidents"), raised("watermark_wait_seconds")) == ({"c"}, {"d"})
    metrics.observe([an_alert(graph="e", kind="silence"), events.GraphFailed("f", "")])
    assert (raised("graph_silent"), raised("graph_failed")) == ({"e"}, {"f"})
    metrics.observe([events.GraphFailed(name, "") for name in "gh"])
    assert raised("graph_failed") == {"f", "g", POOL}
    assert raised("graph_silent") == raised("open_incidents") == {POOL}
    metrics.observe([events.GraphReleased(name) for name in "afgh"])
    assert raised("graph_failed") == set()
    metrics.observe([events.GraphAdvanced("c", 0, 0, 1, 0)])  # which takes the place of "a"
    assert raised("accepted_edges_total") == {"b", "c", POOL}


def test_promtool_accepts_the_names_and_hostile_labels(metrics):
    metrics.observe([*one_of_each(HOSTILE), a_snapshot(HOSTILE, [HOSTILE])])
    page = generate_latest(metrics.registry)
    assert all(line.isprintable() for line in page.decode().split("\n"))
    assert all(f"\n{metric.name}".encode() in page for metric in DECLARED)
    assert scrape(metrics)["graph_nodes", for_terminal(HOSTILE)] == 4
    command = [require_program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=page, capture_output=True)
    assert checked.returncode == 0, checked.stderr
