import json
import random
from collections import Counter, defaultdict

import pytest
from typer.testing import CliRunner

from graphtide.consumers.cli.app import app
from graphtide.stream.client.bulk import send_edges
from graphtide.stream.decoding import Decoder
from graphtide.stream.edges import FlushRequest
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MemoryLog, Topics, UnavailableError
from graphtide.stream.log.memory.clients import MemoryWriter
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import NOW, read, rows
from tests.support.log import read_all

PARTS = ("graph", "source", "target", "time", "weight", "remove", "kept.op", "kept.Weight")
LIMITS = LimitSettings(record_bytes=1_500, edges_per_record=25)
# Under these, a record with plain names and times would be turned round and misdated.
MAPPING = {"source": "target", "target": "source", "time_format": "ms", "graph": "tenant"}
MAPPING |= {"keep": ["op", "Weight"]}


@pytest.fixture
def edges_file(tmp_path):
    draw = random.Random(0)
    lines = [
        f"{draw.choice('abc')},{draw.choice('abcé') * draw.choice([1, 90])},"
        f"{draw.randrange(100) + 0.001},{draw.random()},{draw.choice('gh')},"
        f"{draw.choice(['add', 'remove'])}"
        for _ in range(2_000)
    ]
    path = tmp_path / "edges.csv"
    path.write_text("\n".join(["source,target,time,weight,tenant,op", "a,b,1,-1,g,add", *lines]))
    return path


def decoded_by_partition(log, settings, limits):
    partitions = defaultdict(list)
    for record in read_all(log, Topics(log.settings).edges):
        partitions[record.partition].append(Decoder(settings, limits).decode([record], NOW))
    return partitions


def histories(edges):
    """The events of each pair at each time, in order."""
    events = defaultdict(list)
    for graph, source, target, time, *event in edges:
        events[graph, frozenset([source, target]), time].append((source, *event))
    return events


def test_the_service_gets_exactly_what_replay_reads(log, edges_file):
    chunks = read(edges_file, LIMITS, **MAPPING)
    sent = send_edges(log, chunks, LIMITS, flush=True)
    partitions = decoded_by_partition(log, InputSettings(**MAPPING), LIMITS)

    received = {}
    for records in partitions.values():
        assert not any(record.rejected for record in records)
        received |= histories(rows(records, *PARTS))
        times = [time for each in records for _, time in sorted(rows(each, "row", "time"))]
        assert times == sorted(times)
        assert len(times) == pytest.approx(2_000 / log.settings.input_partitions, rel=0.2)
    assert received == histories(rows(chunks, *PARTS))
    assert sent.edges == Counter(graph for (graph,) in rows(chunks, "graph"))

    flushes = [request for record in partitions[0][-2:] for request in record.flushes]
    assert set(flushes) == {FlushRequest("g"), FlushRequest("h")}
    [bad] = [json.loads(record.value) for record in read_all(log, Topics(log.settings).rejected)]
    assert (bad["code"], bad["line"], bad["original"]) == ("bad_weight", 2, "a,b,1,-1,g,add")


def test_one_busy_pair_keeps_every_partition_moving(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("src,dst,ts\n" + "".join(f"a,b,{60 * minute}\n" for minute in range(400)))
    send_edges(log := MemoryLog(), read(path), LimitSettings())
    partitions = decoded_by_partition(log, InputSettings(), LimitSettings())
    assert [len(rows(records)) > 60 for records in partitions.values()] == [True] * 4


def test_no_flush_follows_edges_that_were_not_stored(edges_file, monkeypatch):
    def fail(writer):
        raise UnavailableError("the broker is gone")

    monkeypatch.setattr(MemoryWriter, "flush", fail)
    log = MemoryLog()
    with pytest.raises(GraphtideError, match="gone; up to 2,000 edges were stored"):
        send_edges(log, read(edges_file), LimitSettings(), flush=True)
    assert not any(b"flush" in record.value for record in read_all(log, Topics(log.settings).edges))


@pytest.mark.kafka
def test_the_command(kafka_log, tmp_path):
    path = tmp_path / "edges.txt"
    path.write_text("03/04/1998 a b 007 x\n07/32/1998 a b 8 y\n")
    kafka = kafka_log.settings
    flags = ["--columns", "time,source,target,id,n", "--date-order", "mdy"]
    flags += ["--default-graph", "g", "--keep", "id", "--keep", "n"]
    flags += ["--set", f"kafka.bootstrap_servers={kafka.bootstrap_servers}"]
    flags += ["--set", f"kafka.prefix={kafka.prefix}"]
    result = CliRunner().invoke(app, ["produce", str(path), "--flush", *flags])
    assert result.exit_code == 0, result.exception
    assert "Rejected line 2: the time, '07/32/1998', does not exist" in result.output
    assert "Sent 1 edge of 1 graph" in result.output
    assert "Rejected 1 row (1 bad_time)" in result.output
    partitions = decoded_by_partition(kafka_log, InputSettings(keep="id,n"), LimitSettings())
    records = [record for records in partitions.values() for record in records]
    edges = rows(records, "graph", "time", "kept.id", "kept.n")
    assert edges == [("g", 888_969_600_000_000, "007", "x")]
