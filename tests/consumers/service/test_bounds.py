"""Memory, transactions and records stay bounded, whatever comes in."""

import json
from datetime import UTC, datetime

import pytest

from graphtide.consumers.service.ingest import intake
from graphtide.consumers.service.ingest.pacing import Pace, too_far_ahead
from graphtide.consumers.service.transactions import commit_policy
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.consumers.tracking.events import GraphAdvanced, StepClosed
from graphtide.stream.log import MAX_VALUE_BYTES, Topics
from graphtide.stream.records import Alert, RankedNode, Rejected, Snapshot, WatchedNode
from graphtide.stream.settings.kafka import KafkaSettings
from tests.support.stepping import NOW, Service, edge

PAST = NOW - 86_400 * 10
WHEN = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_partition_far_ahead_waits_for_the_slowest(workers):
    def most_held(run_ahead):
        service = Service(10, worker__run_ahead=run_ahead, alerts__detectors=[], graph__step="1h")
        for number in range(600):
            service.send(edge("a", "b", PAST + 60 * number), partition=0)
            service.send(edge("c", "d", PAST + 86_400 + 60 * number), partition=1)
        service.send(edge("a", "b", PAST + 2 * 86_400), partition=0)
        for _ in range(workers):
            service.start()
        service.flush()
        service.wait(12)
        events = [event for worker in service.workers for event in worker.events]
        assert sum(e.events for e in events if isinstance(e, StepClosed)) == 1_201
        return max(e.open_edges for e in events if isinstance(e, GraphAdvanced))

    assert most_held(10_000) >= 600
    assert most_held(50) <= 150  # the limit, the open step, and a fetch from each


def test_the_slowest_partition_never_waits_and_one_without_a_backlog_holds_none_back():
    def paces():
        return {0: Pace(5, time=10, runs=[(99, 7), (10, 7)]), 1: Pace(5, time=50, runs=[(50, 7)])}

    assert too_far_ahead(paces(), {}, {0: 9, 1: 9}, limit=1) == {1}
    assert too_far_ahead(paces(), {}, {0: 5, 1: 9}, limit=1) == set()
    assert too_far_ahead(paces(), {2: Pace(0)}, {0: 9, 1: 9, 2: 1}, limit=1) == {0, 1}


@pytest.mark.parametrize("is_killed", [True, False])
def test_one_entry_with_much_output_is_published_in_parts(is_killed, monkeypatch):
    monkeypatch.setattr(commit_policy, "_MOST_BYTES", 100_000)
    service = Service(kafka__input_partitions=1, snapshots__every="1m", alerts__detectors=[])
    service.send(*(edge(f"s{minute}", "t", PAST + 60 * minute) for minute in range(12)))
    service.send({"op": "flush"})
    worker = service.start()
    while not service.published("snapshots"):
        worker.step()
    assert 0 < max(bookmark.place.outputs for bookmark in service.bookmarks().values()) < 12
    (service.kill if is_killed else service.stop)(worker)
    assert any(bookmark.checkpoints for bookmark in service.bookmarks().values()) != is_killed
    service.start()
    service.settle()
    assert [snapshot["edges"] for snapshot in service.published("snapshots")] == [*range(1, 13)]


def fitted(output):
    value = output_message(Topics(KafkaSettings()), output).value
    assert len(output.model_dump_json()) > MAX_VALUE_BYTES >= len(value)
    return json.loads(value)


def snapshot(watched, top):
    ranked = [RankedNode(node="n" * 500, side=None, score=1, rank=r + 1) for r in range(top)]
    proximity = [WatchedNode(node="w" * 500, side=None, top=ranked)] * watched
    return Snapshot(
        graph="g",
        time=WHEN,
        nodes=9,
        edges=9,
        centrality=ranked,
        proximity=proximity,
        pairs=[],
        anomaly={},
    )


def test_an_oversized_snapshot_loses_the_tails_of_its_lists_first():
    cut = fitted(snapshot(watched=10, top=1_000))
    assert (cut["truncated"], len(cut["proximity"])) == (True, 10)
    assert [entry["rank"] for entry in cut["centrality"]] == [*range(1, 126)]
    assert 0 < len(fitted(snapshot(watched=5_000, top=1))["proximity"]) < 5_000


def test_an_oversized_alert_loses_only_its_evidence():
    alert = Alert(
        id="1",
        graph="g",
        status="firing",
        severity="warning",
        kind="burst",
        time=WHEN,
        node="a",
        side=None,
        score=1,
        summary="why",
        evidence={"edges": ["x" * 2_000_000]},
    )
    assert fitted(alert) == alert.model_dump(mode="json") | {"evidence": {"truncated": True}}


def test_an_oversized_rejection_keeps_its_rows():
    rows = list(range(100_000))
    cut = fitted(Rejected(code="too_old", reason="old", rows=rows).with_original(b"\x01" * 10**6))
    assert (cut["rows"], cut["truncated"], set(cut["original"])) == (rows, True, {"\x01"})


def test_a_record_that_many_graphs_refuse_is_not_copied_for_each():
    service = Service(kafka__journal_partitions=1, limits__graphs=1)
    service.start()
    record = edge(["a"] * 60, "b", NOW, graph=[f"g{n}" for n in range(60)])
    service.send(record)
    service.settle()
    rejections = service.published("rejected")
    originals = [json.loads(rejected["original"]) for rejected in rejections]
    assert (len(rejections), originals[:8]) == (59, [record] * 8)
    for rejected, original in zip(rejections[8:], originals[8:], strict=True):
        assert original["graph"] == [f"g{row}" for row in rejected["rows"]]


def test_a_backlog_of_nothing_but_bad_records_goes_in_several_transactions(monkeypatch):
    monkeypatch.setattr(intake, "_SLICE_RECORDS", 30)
    monkeypatch.setattr(commit_policy, "_MOST_MESSAGES", 50)
    service = Service()
    for partition in range(2):
        service.send(*[b"bad"] * 100, partition=partition)
    worker = service.start()
    worker.step()
    assert len(service.published("rejected")) == 60
    service.kill(worker)
    service.start()
    service.settle()
    places = sorted((r["partition"], r["offset"]) for r in service.published("rejected"))
    assert places == [(partition, offset) for partition in range(2) for offset in range(100)]
