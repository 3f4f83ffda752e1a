"""Kept fields through a worker, on real Kafka."""

import json

import pyarrow as pa
import pytest

from graphtide.stream import journal
from graphtide.stream.client import Edge, GraphtideError, Producer
from graphtide.stream.edges import kept_of
from graphtide.stream.log import Topics
from tests.support.command import GRAPHTIDE, graphtide
from tests.support.log import read_all, write
from tests.support.programs import eventually, free_port, running
from tests.support.service import environment_for


@pytest.mark.kafka
def test_a_file_the_client_and_a_record_bring_the_same_to_the_journal(kafka_log, tmp_path):
    environment, topics = environment_for(kafka_log.settings), Topics(kafka_log.settings)
    (file := tmp_path / "edges.csv").write_text("source,target,time,id,port\na,b,60,007,443\n")
    graphtide("produce", file, "--keep=id,port", env=environment)
    own = {"id": "007", "port": 443}
    with Producer(kafka_log.settings) as producer:
        producer.send([Edge(source="a", target="b", time=60, kept=own)])
    record = {"source": "a", "target": "b", "time": 60} | own
    write(kafka_log, topics.edges, [json.dumps(record).encode()])

    def journaled():
        entries = (journal.decode(each.value) for each in read_all(kafka_log, topics.journal))
        tables = (entry.table for entry in entries if isinstance(entry, journal.Edges))
        return [row for edges in tables for row in pa.table(kept_of(edges)).to_pylist()]

    command = [*GRAPHTIDE, "run", "--keep=id,port", f"--listen=127.0.0.1:{free_port()}"]
    with running(command, tmp_path / "log", env=environment):
        eventually(lambda: len(journaled()) == 3, seconds=120, ignoring=GraphtideError)
    assert journaled() == [{"id": "007", "port": "443"}] * 3
