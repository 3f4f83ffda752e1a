"""The monitor as a whole: its settings, its state, and input of every kind."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.detection.simulated import delays, simulate
from graphtide.consumers.demo.traffic import Traffic
from graphtide.consumers.settings.alerts import AlertSettings
from graphtide.models.anomalies import features, history, monitor
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Node
from tests.support import stateful
from tests.support.monitoring import Watcher, edges_of, flood, scan, steady

STEP = 300 * 10**6


def test_planted_attacks_each_page_once_through_the_pipeline():
    traffic = Traffic(seed=7, attacks={"scan": 300, "flood": 400, "ring": 500})
    outcome = simulate(traffic.minutes(560))
    assert [page.kind for page in outcome.pages] == ["fan_out", "fan_in", "dense_group"]
    for plant in traffic.plants:
        [delay] = delays(plant, outcome.pages)
        assert delay < 10


def test_the_settings_and_the_tuning_have_the_same_defaults():
    assert dict(AlertSettings()) == asdict(Tuning()) | {"labels": {}}


@pytest.mark.parametrize(("tuning", "steps"), [({}, 240), ({"warm_up": 30 * STEP}, 30)])
def test_nothing_fires_during_the_warm_up(tuning, steps):
    watcher = Watcher(detectors=("fan",), **tuning)
    watcher.run(steps - 1)
    report = watcher.feed(edges_of(watcher.step, scan("early")))
    assert (report.learning, report.changes) == (True, [])
    report = watcher.feed(edges_of(watcher.step, scan("late")))
    assert (report.learning, report.changes[0].node.id) == (False, "late")


def test_sensitivity_moves_the_line_both_ways(warm):
    def severities(sensitivity):
        return [c.severity for c in warm(sensitivity=sensitivity).run(1, [("s3", "t3", 30)])]

    assert [severities(value) for value in (0.5, 1, 2)] == [[], ["warning"], ["critical"]]


def test_traffic_at_its_usual_high_is_not_news_at_any_sensitivity(warm):
    assert warm(sensitivity=100, detectors=("burst", "fan", "unfamiliar")).run(20) == []


@pytest.mark.parametrize("pattern", ["10.1.2.3", "10.1.*", "10.1.0.0/16"])
def test_a_muted_scanner_raises_nothing_even_at_its_targets(warm, pattern):
    rows = [*scan("10.1.2.3"), ("10.1.2.3", "t5", 5_000), *scan("10.2.0.1")]
    assert [alert.node.id for alert in warm(mute=(pattern,)).run(2, rows)] == ["10.2.0.1"]


@pytest.mark.parametrize(("step_seconds", "steps"), [(1, 400), (86_400, 40)])
def test_the_defaults_serve_steps_of_a_second_and_of_a_day(step_seconds, steps):
    watcher = Watcher(step_seconds=step_seconds)
    assert watcher.run(steps) == []
    assert [page.kind for page in watcher.run(2, scan())] == ["fan_out"]


def test_the_unit_of_weight_does_not_matter():
    def score(scale):
        watcher = Watcher(detectors=("burst", "unfamiliar"), warm_up=60 * STEP)
        assert watcher.run(80, scale=scale) == []
        return watcher.run(1, [("s3", "t3", 400)], scale=scale)[0].score

    assert score(1e-9) == score(1) == score(1e12)


def test_the_heaviest_of_many_varied_weights_is_not_news():
    watcher, random = Watcher(detectors=("burst", "unfamiliar")), np.random.default_rng(0)
    for step in range(700):
        edges = edges_of(step, steady(step, 40))
        watcher.feed(replace(edges, weights=edges.weights * random.lognormal(6, 1.5, len(edges))))
    assert watcher.changes == []
    assert watcher.run(1, [("s3", "t3", 5_000)], scale=400)[0].severity == "critical"


def test_attack_edges_score_above_all_others(warm):
    watcher = warm()
    edges = edges_of(watcher.step, steady(0, 40) + scan("eve"))
    scores = watcher.feed(edges).edge_scores().scores
    assert scores[edges.sources == "eve"].min() > 10 > scores[edges.sources != "eve"].max()


def test_frozen_scores_name_the_attack_and_stay_as_they_were(warm):
    watcher = warm()
    watcher.run(1, flood("t5"))
    frozen = watcher.monitor.freeze()
    before = frozen.anomalies(3)
    watcher.run(3)
    assert frozen.anomalies(3) == before
    assert before["targets"][0]["node"] == before["scores"][0]["node"] == "t5"
    victim = frozen.anomaly_of(Node("t5", "target"))
    assert victim["target_error"] == before["targets"][0]["error"]
    assert victim["detectors"]["fan"] > 10
    assert frozen.anomaly_of(Node("t5", "source"))["score"] == 0


def test_a_detector_that_is_turned_on_warms_up_by_itself(warm):
    watcher = warm(detectors=("burst",)).copy(detectors=("burst", "fan"))
    assert [page.kind for page in watcher.run(1, scan())] == ["burst"]


def test_an_open_incident_resolves_after_all_detectors_are_turned_off(warm):
    watcher = warm()
    [page] = watcher.run(1, scan())
    silent = watcher.copy(detectors=())
    silent.run(10)
    assert [(change.key, change.status) for _, change in silent.changes] == [(page.key, "resolved")]


@pytest.mark.parametrize("kind", ["bipartite", "undirected"])
def test_a_restored_monitor_carries_on_alike(kind, monkeypatch):
    monkeypatch.setattr(history, "LEAST_ROOM", 100)
    attacks = {50: scan(), 51: scan(), 60: flood(count=300), 75: [("s1", "t1", 900)]}
    steps = [*range(90), *range(200, 220)]
    inputs = [edges_of(s, steady(s, 60) + attacks.get(s, []), kind == "undirected") for s in steps]
    node, kinds = Node("t5", "target" if kind == "bipartite" else None), set()

    def feed(watcher, edges):
        watcher.changes, watcher.snapshot_every = [], 6
        report = watcher.feed(edges)
        kinds.update(change.kind for _, change in watcher.changes)
        return report, watcher.changes, watcher.monitor.freeze().anomalies(3)

    def make():
        return Watcher(kind, warm_up=30 * STEP, nodes=[node])

    stateful.check_restore_equals_carry_on(make, feed, inputs, every=3, tolerance=1e-9)
    assert {"fan_out", "burst", "drop"} <= kinds


def test_memory_is_flat_under_churn(monkeypatch):
    monkeypatch.setattr(history, "LEAST_ROOM", 300)
    inputs = [edges_of(s, [(f"a{s}.{i}", f"b{s}.{i}", 1) for i in range(30)]) for s in range(240)]
    detectors = tuple(name for name in Tuning().detectors if name != "reconstruction")

    def make():
        return Watcher(window=5, detectors=detectors)

    stateful.check_memory_is_bounded(make, Watcher.feed, inputs)


def test_forgetting_keeps_the_regulars(warm, monkeypatch):
    monkeypatch.setattr(history, "LEAST_ROOM", 200)
    watcher = warm()
    watcher.run(2, flood())
    watcher.run(61)  # until the flood has left the graph
    assert len(watcher.monitor.state()["history"]["ends"]["keys"]) <= 400
    assert "its usual high is" in watcher.run(1, scan("s3"))[0].summary


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_nothing_that_is_in_the_graph_is_ever_forgotten(kind, monkeypatch):
    """Regulars that have left the window are worth more than one-off pairs that are still in it."""
    monkeypatch.setattr(history, "LEAST_ROOM", 10)
    watcher, random = Watcher(kind, window=8, detectors=("burst",)), np.random.default_rng(0)
    added = []
    for step in range(200):
        regulars = [(f"old{step // 40}.{i}", f"host{step // 40}.{i}", 1) for i in range(150)]
        added.append([(f"a{step}.{i}", f"b{random.integers(10**6)}", 1) for i in range(20)])
        watcher.feed(edges_of(step, added[-1] + regulars * (step % 40 < 25), kind == "undirected"))
        baselines = watcher.monitor.freeze_baselines()
        for then in range(max(step - 7, 0), step + 1):
            assert {baselines.first_step(*row[:2]) for row in added[then][::7]} == {then}
    assert baselines.first_step(*added[0][0][:2]) is None


@pytest.mark.parametrize("kind", ["bipartite", "directed"])
def test_a_new_measure_is_a_row_and_a_function(kind, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    [(function, row)] = re.findall(r"```python\n(.*?)\n\n\n(.*?)```", page, re.DOTALL)
    exec(function, names := dict(vars(features)))
    monkeypatch.setattr(monitor, "FEATURES", (eval(row, names),))
    watcher = Watcher(kind, warm_up=30 * STEP, detectors=("fan",))
    assert watcher.run(40, [("s3", "t3", 1)]) == []
    [alert] = watcher.run(1, [("s3", f"t{n}", 1) for n in range(90)])
    assert (alert.kind, alert.severity) == ("probing", "critical")
    assert f"    {alert.summary}\n" in page


ROW = st.tuples(
    st.sampled_from("abcd"),
    st.sampled_from("abcd"),
    st.sampled_from([0.0, 5e-324, 1e-9, 1.0, 1e9, 1e308]),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(
    kind=st.sampled_from(["bipartite", "directed", "undirected"]),
    step_seconds=st.sampled_from([0.001, 60, 420, 86_400, 30 * 86_400]),
    steps=st.lists(
        st.tuples(st.sampled_from([1, 1, 2, 10**6]), st.lists(ROW, max_size=4), st.booleans()),
        max_size=25,
    ),
)
def test_odd_edges_give_finite_figures(kind, step_seconds, steps):
    watcher, step = Watcher(kind, step_seconds, warm_up=0, sensitivity=5), 0
    for gap, rows, removal in steps:
        step += gap
        rows = list({frozenset(row[:2]): row for row in rows}.values())
        columns = [[row[i] for row in rows] for i in range(3)]
        edges = StepEdges.of(step, *columns, undirected=kind == "undirected")
        if removal:
            nothing = {"weights": edges.weights * 0, "counts": edges.counts * 0}
            edges = replace(edges, removed=~edges.removed, **nothing)
        report = watcher.feed(edges)
        assert np.isfinite(report.edge_scores().scores).sum() == len(edges)
        told = [report.score, report.accuracy, watcher.monitor.freeze().anomalies(3)]
        json.dumps([told, [asdict(change) for change in report.changes]], allow_nan=False)
    stateful.stored(watcher.state())


@pytest.mark.parametrize("samples", [8, 256])
def test_another_size_of_colibris_sample_raises_no_alert(samples):
    rows = [(f"pc{pc}", f"host{3 * pc + host}", 1) for pc in range(60) for host in range(3)]
    before = Watcher(warm_up=30 * STEP)
    before.run(200, rows, rate=0)
    after = before.copy(warm_up=30 * STEP, reconstruction_samples=samples)
    assert not after.run(100, rows, rate=0)
    only = after.copy(
        warm_up=30 * STEP, reconstruction_samples=samples, detectors=["reconstruction"]
    )
    assert only.run(1, rows + flood(count=3_000), rate=0)  # it has not gone blind
