from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.detection import detectors, planted
from benchmarks.detection.__main__ import main
from benchmarks.detection.bench import Bench
from benchmarks.detection.labelled import brute_force_rows, ring_rows
from benchmarks.detection.planting import (
    Background,
    Verdict,
    by_tool,
    in_process,
    pages_due_to,
    verdicts_in,
)
from benchmarks.detection.ranking import auc, samples
from benchmarks.detection.replaying import edges_in, replay
from benchmarks.detection.sets import DataSet, measure
from benchmarks.harness import Row
from graphtide.models.anomalies.tuning import DETECTORS
from graphtide.stream.records import Alert

START = 1_700_000_400  # a multiple of ten minutes


def alert(node, minute=0, kind="burst", severity="critical", others=()):
    return Alert(
        id=f"{kind} {node}",
        graph="default",
        status="firing",
        severity=severity,
        kind=kind,
        time=datetime.fromtimestamp(START + 60 * minute, UTC),
        node=node,
        side=None,
        score=1,
        summary="",
        evidence={"nodes": [{"node": other, "side": None} for other in others]},
    )


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def office(minutes):
    return [(START + 60 * m, f"pc{n}", f"server{n % 3}") for m in range(minutes) for n in range(9)]


def test_a_tie_is_half_right():
    attack = np.array([False, False, True, True])
    assert auc(attack, np.array([1.0, 2, 2, 3])) == 3.5 / 4


def test_a_sample_is_a_pair_in_a_step_and_none_goes_unscored(tmp_path):
    edges = [(START, "a", "b"), (START + 599, "a", "b"), (START + 600, "a", "b")]
    path = write(tmp_path / "edges.csv", "time,source,target", edges)
    steps = replay(edges_in(path, weighted=False), graph={"step": "10m"}).steps
    rows = pa.table([*zip(*edges, strict=True), [0, 1, 0]], ["time", "source", "target", "label"])
    found = samples(rows, 600, steps).sort_by("time").select(["time", "attack"])
    assert found.to_pydict() == {"time": [START, START + 600], "attack": [True, False]}
    with pytest.raises(ValueError, match="1 scores for 2 samples"):
        samples(rows, 600, steps[:1])


@pytest.mark.parametrize(("weighted", "weight"), [(False, 1), (True, 7)])
def test_no_other_column_reaches_the_pipeline(tmp_path, weighted, weight):
    plain = write(tmp_path / "plain.csv", "time,source,target,weight", [(START, "a", "b", weight)])
    header, row = "time,source,target,weight,label,graph,op", (START, "a", "b", 7, 1, "g", "remove")
    wide = write(tmp_path / "wide.csv", header, [row])
    assert [c.edges for c in edges_in(wide, weighted)] == [c.edges for c in edges_in(plain, True)]


def test_a_row_that_is_rejected_stops_the_measure(tmp_path):
    path = write(tmp_path / "edges.csv", "time,source,target", [*office(1), ("soon", "a", "b")])
    with pytest.raises(ValueError, match="cannot be read"):
        edges_in(path, weighted=False)


def test_opposite_labels_give_the_opposite_auc_and_the_same_alerts(tmp_path):
    flood, found = [(START + 60 * 300, "pc0", "server0")] * 2_000, []
    for attack in (1, 0):
        edges = office(310) + flood
        rows = [(*edge, attack if edge == flood[0] else 1 - attack) for edge in edges]
        write(tmp_path / f"{attack}.csv", "time,source,target,label", rows)
        labelled = DataSet("office", f"{attack}.csv", "directed", 60, labelled=True)
        found.append(measure(tmp_path, labelled, None))
    assert [each.auc for each in found] == [1, 0]
    assert found[0].pages == found[1].pages != []


def test_a_brute_forcer_counts_once_and_only_if_named():
    pages = [alert("a"), alert("a", 90), alert("root", others=["b"]), alert(None, kind="drop")]
    paged, others = brute_force_rows(pages, {"a", "b"})
    assert (paged.value, paged.verdict, others.value) == (1, "missed", 2)


def test_a_ring_counts_as_it_last_fired():
    warning = alert("a", kind="dense_group", severity="warning", others="b")
    assert [row.value for row in ring_rows([warning, alert("c")], {"a", "c"})] == [0, 1]
    page = alert("a", 5, kind="dense_group", others="bc")
    assert [row.value for row in ring_rows([warning, page], {"a", "c"})] == [1, 2]


def test_an_event_is_credited_only_with_its_own_pages():
    own = [alert("a", 1), alert(None, 2)]
    foreign = [alert("a", 3), alert("z", 4), alert(None, 5, "drop"), alert(None, 6, "silence")]
    assert pages_due_to({"a"}, own + foreign, anyway=[alert("a", 3)]) == 2


def test_the_tools_lines_must_add_up_to_its_total():
    lines = "scan by 50      1 pages  \nring          120 pages  WRONG\n"
    expected = {"scan by 50": Verdict(1, True), "ring": Verdict(120, False)}
    assert verdicts_in(lines + "1 of 2 right\n") == expected
    with pytest.raises(ValueError, match="own total"):
        verdicts_in(lines + "1 of 3 right\n")


def test_a_tool_that_fails_says_why(tmp_path):
    (tool := tmp_path / "tool.py").write_text("raise SystemExit('no traffic')")
    with pytest.raises(RuntimeError, match="no traffic"):
        by_tool(tool, tmp_path, Background("office", "edges.csv", START), 0)


def test_events_are_planted_apart_and_meet_only_the_chosen_detectors(tmp_path):
    (tool := tmp_path / "tool.py").write_text(f"""
LEAD = 5
read = lambda path, since: [(*edge, 1.0) for edge in {office(330)}]
is_right = lambda event, pages: pages == 1
events = lambda past, seed: [
    ("flood", [(0, "pc0", "server0")] * 2_000),
    ("routine", [(0, "pc0", "server0")]),
    ("too long", [(25, "pc0", "server0")]),
]
""")
    background = Background("office", "edges.csv", cut=START + 60 * 300)
    found = in_process(tool, tmp_path, background, 0, None)
    assert found == {"flood": Verdict(1, True), "routine": Verdict(0, False)}
    assert in_process(tool, tmp_path, background, 0, ("drop",))["flood"] == Verdict(0, False)


@pytest.mark.parametrize(("right", "verdict"), [(96, "missed"), (97, "met")])
def test_the_aim_for_planted_events_is_rounded_up(right, verdict):
    run = {str(n): Verdict(1, n < right) for n in range(114)}
    assert next(planted.totals({planted.BACKGROUNDS[0]: [run]}, "")).verdict == verdict


def test_an_aim_may_have_two_bounds():
    rows = [Row("pages", pages, "", at_least=1, at_most=1) for pages in range(3)]
    assert [row.verdict for row in rows] == ["missed", "met", "missed"]
    assert rows[0].aim == "= 1"


def test_every_detector_is_left_out_in_turn():
    lines = detectors.choices(None)
    assert [set(DETECTORS) - set(lines[f"Without {d}"]) for d in DETECTORS] == [
        {d} for d in DETECTORS
    ]
    assert list(detectors.choices(["drop"])) == ["All", "Without drop"]


def test_no_job_is_done_twice(tmp_path):
    done = []
    with ThreadPoolExecutor(1) as pool:
        bench = Bench(pool, tmp_path, tmp_path)
        for number in (1, 2, 1):
            bench.start(done.append, number)
    assert done == [1, 2]


def test_what_is_absent_is_skipped_with_the_reason(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    (data := tmp_path / "data").mkdir()
    parts = ["planted", "planted-quick", "darpa", "labelled", "noise", "flights"]
    main(["--data", str(data), "--only", *parts])
    out, err = capsys.readouterr()
    assert not out
    assert err.count(f"Skipping what needs {tmp_path / 'tools' / 'plant_events.py'}") == 1
    assert f"Skipping what needs {data / 'reviews.csv.gz'}" in err
