"""Records that come late or without a time, from the input topic to what is published."""

import csv
import json

from graphtide.consumers.tracking.events import GraphAdvanced
from tests.support.command import graphtide, records
from tests.support.stepping import Service

PAST = 1_750_000_020


def flow(source, target, second):
    return {"id.orig_h": source, "id.resp_h": target, "ts": PAST + second}


def test_a_scan_that_is_logged_after_its_step_closed_pages_as_in_a_replay(tmp_path):
    usual = [flow(f"pc-{pc}", "files", 60 * minute + 30) for minute in range(30) for pc in range(3)]
    scan = flow("pc-1", [f"host-{n}" for n in range(200)], 60 * 29 + 30 - 80)
    service = Service(alerts__warm_up="21m")
    service.start()
    service.send(*usual)
    service.wait(15)
    assert service.published("alerts") == []
    service.send(scan)
    service.settle()

    log = tmp_path / "conn.jsonl"
    log.write_text("".join(json.dumps(record) + "\n" for record in [*usual, scan]))
    pages = []
    for flags in ([], ["--arrival-order"]):
        run = graphtide(
            "replay", log, "--set=alerts.warm_up=21m", "--edge-scores", "--out", tmp_path, *flags
        )
        assert (
            "200 edges fell in steps that had closed, and were scored late: 69.0%" in run.stderr
        ) == bool(flags)
        pages += records(tmp_path / "alerts.jsonl")
        scores = list(csv.reader((tmp_path / "edge_scores.csv").read_text().splitlines()))
        assert [float(row[3]) > 10 for row in scores if row[2] == "host-7"] == [True]
    pages += service.published("alerts")
    told = [[page[key] for key in ("id", "severity", "node", "time", "kind")] for page in pages]
    assert told == [told[0]] * 3
    assert pages[1]["summary"] == pages[0]["summary"]
    assert told[0][1:4] == ["critical", "pc-1", "2025-06-15T15:35:00Z"]


def test_a_record_without_its_time_does_not_make_the_next_too_old():
    service = Service(input__time="at")
    worker = service.start()
    service.send({"source": "a", "target": "x", "at": PAST}, {"source": "b", "target": "x"})
    service.wait(90)
    service.send({"source": "c", "target": "x", "at": PAST + 60})
    service.flush()
    assert service.published("rejected") == []
    assert sum(advanced.late for advanced in worker.of(GraphAdvanced)) == 0
    snapshot = service.published("snapshots")[-1]
    assert (snapshot["edges"], snapshot["time"]) == (3, "2025-06-15T15:09:00Z")
