import csv
import json

import networkx as nx
import pytest

from graphtide.consumers.cli.replay_run import run_replay
from graphtide.consumers.demo.traffic import Traffic
from graphtide.consumers.settings import load_settings
from graphtide.stream.errors import GraphtideError
from tests.support.command import graphtide, records
from tests.support.stateful import assert_same


def write(path, rows, header="source,target,time"):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def test_the_command_writes_its_files_and_counts_what_it_rejected(tmp_path):
    rows = [("=cmd()", "x", 1700000000), ("007", "x", "07/32/1998"), ("007", "x", 1700000100)]
    out = tmp_path / "out"
    result = graphtide("replay", write(tmp_path / "e.csv", rows), "--out", out, "--edge-scores")
    assert "Replayed 2 edges in 2 steps: 0 incidents, 1 snapshot, 1 rejected" in result.stderr
    assert [(r["code"], r["line"]) for r in records(out / "rejected.jsonl")] == [("bad_time", 3)]
    assert [s["time"] for s in records(out / "snapshots.jsonl")] == ["2023-11-14T22:16:00Z"]
    scored = list(csv.reader((out / "edge_scores.csv").read_text().splitlines()))
    assert [row[:3] for row in scored] == [
        ["time", "source", "target"],
        ["1699999980", "'=cmd()", "x"],
        ["1700000100", "007", "x"],
    ]
    assert (out / "report.html").exists()


def test_a_missing_file_is_one_line_and_leaves_old_outputs_alone(tmp_path):
    (tmp_path / "alerts.jsonl").write_text("kept")
    result = graphtide("replay", tmp_path / "absent.csv", "--out", tmp_path, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "absent.csv" in result.stderr
    assert (tmp_path / "alerts.jsonl").read_text() == "kept"


def test_a_row_that_the_tracker_refuses_has_its_file_and_line(tmp_path):
    file = write(tmp_path / "e.csv", [("a", "x", 1700000000), ("b", "x", 1700000001)])
    run_replay(file, load_settings(None, {"limits.edges": 1}), tmp_path)
    [rejected] = records(tmp_path / "rejected.jsonl")
    assert (rejected["code"], rejected["file"], rejected["line"]) == ("limit_edges", str(file), 3)


def test_saving_in_the_middle_of_an_attack_and_resuming_changes_nothing(tmp_path):
    minutes = Traffic(3, rate=15, attacks={"scan": 400}).minutes(480)
    rows = [row for m in minutes for row in zip(m.sources, m.targets, m.times, strict=True)]
    cut = next(n for n, row in enumerate(rows) if row[1].startswith("10.9")) + 300
    settings, state = load_settings(), tmp_path / "state"
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    run_replay(write(tmp_path / "all.csv", rows), settings, whole)
    run_replay(write(tmp_path / "a.csv", rows[:cut]), settings, parts, save_state=state)
    at_the_cut = len(records(parts / "snapshots.jsonl")) - 1
    run_replay(write(tmp_path / "b.csv", rows[cut:]), settings, parts, resume=state)

    assert records(whole / "alerts.jsonl")
    assert_same(records(parts / "alerts.jsonl"), records(whole / "alerts.jsonl"), 1e-9)
    snapshots = records(parts / "snapshots.jsonl")
    del snapshots[at_the_cut]
    assert_same(snapshots, records(whole / "snapshots.jsonl"), 1e-9)

    with pytest.raises(GraphtideError, match=r'graph\.step is "5m", but the stored state has "1m"'):
        run_replay(
            tmp_path / "b.csv", load_settings(None, {"graph.step": "5m"}), parts, resume=state
        )


@pytest.mark.long
def test_collegemsg_ends_on_networkx_pagerank(real_data, tmp_path):
    file = real_data("collegemsg.txt.gz")
    flags = ["--kind", "directed", "--step", "1d", "--aggregation", "global"]
    graphtide("replay", file, "--out", tmp_path, *flags, "--set", "proximity.top_k=1000")
    graph = nx.read_edgelist(file, create_using=nx.MultiDiGraph, comments="src", data=False)
    expected = nx.pagerank(graph, alpha=0.95, tol=1e-15, max_iter=10_000)
    last = json.loads((tmp_path / "snapshots.jsonl").read_text().splitlines()[-1])
    assert (last["nodes"], len(last["centrality"])) == (len(graph), 1000)
    for entry in last["centrality"]:
        assert entry["score"] == pytest.approx(expected[entry["node"]], abs=1e-10)


def test_resuming_with_edges_of_closed_steps_says_so(tmp_path, capsys):
    file = write(tmp_path / "e.csv", [("a", "x", 0), ("b", "x", 60), ("c", "x", 200)])
    run_replay(file, load_settings(), tmp_path, save_state=tmp_path / "state")
    assert "had closed" not in capsys.readouterr().err
    run_replay(file, load_settings(), tmp_path, resume=tmp_path / "state")
    assert "2 edges fell in steps that had closed" in capsys.readouterr().err


def test_a_folder_for_the_state_is_refused_before_any_work(tmp_path):
    file = write(tmp_path / "e.csv", [("a", "x", 0)])
    with pytest.raises(GraphtideError, match="is a folder"):
        run_replay(file, load_settings(), tmp_path / "out", save_state=tmp_path)
    assert not (tmp_path / "out").exists()


def test_ctrl_c_says_that_the_outputs_are_partial(tmp_path, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("graphtide.consumers.replay.outputs.Tally.count", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_replay(write(tmp_path / "e.csv", [("a", "x", 0)]), load_settings(), tmp_path)
    assert "only part of the results" in capsys.readouterr().err
