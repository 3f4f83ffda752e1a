"""Each recipe, from its records to its graphs. The edges here were read off the records."""

import json
import re
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import networkx as nx
import pytest
from kafka import KafkaProducer

from graphtide.consumers.service.worker import Worker
from graphtide.consumers.settings import load_settings
from graphtide.stream.client.bulk import send_edges
from graphtide.stream.files import read_edges
from graphtide.stream.log import KafkaLog, Topics, ensure_topic
from tests.support.decoding import NOW, decode, rejected, rows
from tests.support.log import is_drained, read_all
from tests.support.programs import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
NOON = datetime.fromisoformat("2026-03-17T12:00:00Z").timestamp()
REMOVE = None


def row(*edge):
    """A table's row counts once, however often it comes."""
    return [(*edge, REMOVE), (*edge, 1)]


ZEEK = [
    ("10.0.0.5", "10.0.0.53", 1.25, 1),
    ("10.0.0.5", "203.0.113.9", 4.5, 1),
    ("10.0.0.6", "203.0.113.9", 62.75, 1),
    ("10.0.0.5", "203.0.113.9", 65.5, 1),
    ("2001:db8::6", "2001:db8::53", 70.25, 1),
]
# By file and graph: the source, the target, seconds after noon, and the weight.
EDGES = {
    "zeek/conn.log": {"default": ZEEK},
    "zeek/conn.jsonl": {"default": ZEEK},
    "suricata/eve.jsonl": {
        "default": [
            ("10.0.0.5", "10.0.0.53", 1, 1),
            ("10.0.0.5", "203.0.113.9", 4, 1),
            ("10.0.0.6", "203.0.113.9", 62, 1),
            ("10.0.0.6", "203.0.113.9", 71, 1),
        ]
    },
    "aws-vpc-flow-logs/flows.log": {
        "default": [
            ("10.1.0.17", "10.1.4.80", 5, 1),
            ("198.51.100.23", "10.1.0.17", 31, 1),
            ("10.1.0.17", "10.1.4.80", 612, 1),
        ]
    },
    "goflow2/flows.jsonl": {
        "default": [
            ("10.2.0.11", "192.0.2.44", 2, 1_500),
            ("10.2.0.12", "192.0.2.44", 17, 48_200),
            ("10.2.0.11", "192.0.2.44", 64, 700_000),
            ("2001:db8::11", "2001:db8::44", 80, 9_100),
        ]
    },
    "aws-cloudtrail/trail.json": {
        "default": [
            ("arn:aws:iam::444455556666:user/ines", "ListBuckets", 5, 1),
            ("arn:aws:iam::444455556666:role/deploy", "PutObject", 60, 1),
            ("lambda.amazonaws.com", "AssumeRole", 150, 1),
            ("arn:aws:iam::444455556666:role/deploy", "PutObject", 660, 1),
        ]
    },
    "entra-sign-ins/sign-ins.jsonl": {
        "applications": [
            ("ines@corp.example", "Mail", 10, 1),
            ("zoë@corp.example", "Mail", 180, 1),
            ("ines@corp.example", "Payroll", 720, 1),
        ],
        "addresses": [
            ("198.51.100.4", "ines@corp.example", 10, 1),
            ("198.51.100.4", "zoë@corp.example", 180, 1),
            ("203.0.113.80", "ines@corp.example", 720, 1),
        ],
    },
    "access-log/access.log": {
        "default": [
            ("198.51.100.4", "GET / HTTP/1.1", 2, 1),
            ("198.51.100.4", "POST /login HTTP/1.1", 9, 1),
            ("2001:db8::5", "GET / HTTP/1.1", 75, 1),
        ]
    },
    "aws-load-balancer/access.log": {
        "default": [
            ("198.51.100.4", "10.1.0.8", 4, 1),
            ("198.51.100.4", "10.1.0.8", 20, 1),
            ("2001:db8::5", "10.1.0.9", 360, 1),
        ]
    },
    "elastic-common-schema/events.jsonl": {
        "flows": [("10.3.0.8", "10.3.1.20", 2, 1), ("10.3.0.8", "10.3.1.20", 45, 1)],
        "logins": [("zoë", "db-1", 45, 1), ("amir", "10.3.1.21", 870, 1)],
    },
    "debezium/follows.jsonl": {
        "default": [
            *row("ines", "omar", 0),
            *row("ines", "zoë", 10),
            *row("omar", "zoë", 20),
            ("omar", "zoë", 3_700, REMOVE),
            *row("omar", "ines", 3_700),
            ("ines", "zoë", 3_710, REMOVE),
            *row("ines", "zoë", 3_710),
            ("ines", "omar", 3_720, REMOVE),
            *row("ines", "zoë", 7_200),
        ]
    },
    "payments/ledger.csv": {
        "transfers": [
            ("acct-0041", "Café Müller", 300, 12.5),
            ("acct-0077", "acct-0041", 1_200, 1_250),
            ("acct-0041", "Café Müller", 72_600, 7.25),
        ],
        "devices": [
            ("acct-0041", "phone-7", 300, 1),
            ("acct-0077", "laptop-2", 1_200, 1),
            ("acct-0093", "phone-7", 2_700, 1),
        ],
    },
    "email/messages.jsonl": {
        "default": [
            ("ines@corp.example", "omar@corp.example", 120, 1),
            ("ines@corp.example", "zoë@corp.example", 120, 1),
            ("omar@corp.example", "ines@corp.example", 1_800, 1),
            ("omar@corp.example", "zoë@corp.example", 1_800, 1),
            ("omar@corp.example", "lee@audit.example", 1_800, 1),
            ("ines@corp.example", "omar@corp.example", 72_900, 1),
        ]
    },
}
CELL = re.compile(r'"[^"]*"|\[\S+ \S+\]|\S+')
TIME = re.compile(r"(2026)-(\d\d)-(\d\d)[T ]")


def separated_by(mark):
    def save(text):
        if text.startswith("{"):
            return text.replace('":', '" : ').encode()
        if old := next((each for each in "\t," if each in text), None):
            return text.replace(old, mark).encode()
        return "\n".join(mark.join(CELL.findall(line)) for line in text.split("\n")).encode()

    return save


def dated(order):
    """Between blanks, a date with a blank in it needs quotes."""
    return lambda text: TIME.sub(order, re.sub(r" (2026-\S+Z) ", r' "\1" ', text)).encode()


AS_SAVED = {
    "as it is": str.encode,
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "commas": separated_by(","),
    "semicolons": separated_by(";"),
    "tabs": separated_by("\t"),
    "day first": dated(r"\3/\2/\1 "),
    "month first": dated(r"\2/\3/\1 "),
    "dots": dated(r"\3.\2.\1 "),
}


def settings_for(file, **overrides):
    return load_settings((EXAMPLES / file).with_name("graphtide.toml"), overrides)


def test_every_file_of_records_is_tested():
    files = (path for path in EXAMPLES.glob("*/*") if path.parent.name != "fraud-model")
    assert {f"{path.parent.name}/{path.name}" for path in files if path.suffix != ".toml"} == set(
        EDGES
    )


@pytest.mark.parametrize("how", AS_SAVED)
@pytest.mark.parametrize("file", EDGES)
def test_the_file_gives_its_edges(file, how, tmp_path, caplog):
    path, settings = tmp_path / "records", settings_for(file)
    path.write_bytes(AS_SAVED[how]((EXAMPLES / file).read_text("utf-8")))
    chunks = list(read_edges(path, settings.input, settings.limits, now=NOW))
    found = {}
    for graph, *ends, time, weight, remove in rows(
        chunks, "graph", "source", "target", "time", "weight", "remove"
    ):
        found.setdefault(graph, []).append((*ends, time / 1e6 - NOON, REMOVE if remove else weight))
    assert found == EDGES[file]
    assert not rejected(chunks)
    assert [message for message in caplog.messages if "Windows-1252" not in message] == []


@pytest.mark.parametrize("grown", [slice(0), slice(1), slice(1, None), slice(None)])
@pytest.mark.parametrize("file", ["access-log/access.log", "aws-load-balancer/access.log"])
def test_a_log_that_gains_columns_gives_its_edges_from_a_file_and_a_topic(file, grown, tmp_path):
    path, settings = tmp_path / "records", settings_for(file)
    lines = (EXAMPLES / file).read_bytes().splitlines()
    lines[grown] = [line + b' "a; b; c; d; e" -' for line in lines[grown]]
    path.write_bytes(b"\n".join(lines))
    from_file = list(read_edges(path, settings.input, settings.limits, now=NOW))
    for chunks in (from_file, [decode(*lines, **settings.input.model_dump(exclude_unset=True))]):
        found = rows(chunks, "source", "target", "time")
        assert [(*ends, time / 1e6 - NOON, 1) for *ends, time in found] == EDGES[file]["default"]
        assert not rejected(chunks)


@pytest.mark.parametrize(
    ("identity", "source"),
    [
        ({"type": "AWSAccount", "principalId": "AIDA7", "accountId": "1111"}, "AIDA7"),
        ({"type": "SAMLUser", "principalId": "corp=:omar", "userName": "omar"}, "corp=:omar"),
        ({"type": "IdentityCenterUser", "accountId": "1111", "onBehalfOf": {"userId": "u"}}, "u"),
        ({"accountId": "1111", "userName": "HIDDEN_DUE_TO_SECURITY_REASONS"}, "1111"),
        ({"type": "AWSAccount", "principalId": "", "accountId": "anonymous"}, "anonymous"),
    ],
)
def test_a_caller_with_no_arn_is_a_source_too(identity, source):
    settings = settings_for("aws-cloudtrail/trail.json").input.model_dump(exclude_unset=True)
    event = {"userIdentity": identity, "eventName": "Get", "eventTime": "2026-03-17T12:00:00Z"}
    assert rows(decode({"Records": [event]}, **settings)) == [(source, "Get")]


def expected_snapshot(edges, kind):
    """How many pairs there are, and each node's PageRank by networkx."""
    weights = Counter()
    for source, target, _, weight in edges:
        weights[source, target] = 0 if weight is REMOVE else weights[source, target] + weight
    graph = nx.DiGraph() if kind == "directed" else nx.Graph()
    graph.add_weighted_edges_from((*pair, weight) for pair, weight in (+weights).items())
    return len(+weights), nx.pagerank(graph, 0.95, tol=1e-13, max_iter=9_999)


def through_kafka(file, kafka):
    settings = settings_for(file, **{"kafka.bootstrap_servers": kafka.bootstrap_servers})
    kafka = kafka.model_copy(update={"prefix": f"{kafka.prefix}-{file.replace('/', '-')}"})
    settings, topics = settings.model_copy(update={"kafka": kafka}), Topics(kafka)
    with KafkaLog(kafka) as log, ThreadPoolExecutor(1) as pool:
        ensure_topic(log, topics.edges)
        # As their own producers send them.
        if file.endswith((".jsonl", "access.log")) or settings.input.columns:
            lines = (EXAMPLES / file).read_bytes().splitlines()
            with KafkaProducer(bootstrap_servers=kafka.bootstrap_servers) as producer:
                for line in (*lines, b'{"op": "flush"}'):
                    producer.send(topics.edges, None if line == b"null" else line, b"key")
                producer.flush()
        else:
            chunks = read_edges(EXAMPLES / file, settings.input, settings.limits, now=NOW)
            send_edges(log, chunks, settings.limits, flush=True)
        stop = threading.Event()
        running = pool.submit(Worker(settings, log, lambda events: None).run, stop)
        try:
            eventually(lambda: running.done() or is_drained(log))
        finally:
            stop.set()
            running.result()
        assert not read_all(log, topics.rejected)
        snapshots = [json.loads(record.value) for record in read_all(log, topics.snapshots)]
        return {snapshot["graph"]: snapshot for snapshot in snapshots}


@pytest.mark.kafka
def test_each_goes_through_kafka_to_the_right_snapshots(kafka_settings):
    kafka = kafka_settings.model_copy(update={"input_partitions": 1, "journal_partitions": 1})
    with ThreadPoolExecutor(3) as pool:  # they mostly wait for the broker
        results = dict(
            zip(EDGES, pool.map(lambda file: through_kafka(file, kafka), EDGES), strict=True)
        )
    for file, snapshots in results.items():
        assert snapshots.keys() == EDGES[file].keys(), file
        for graph, snapshot in snapshots.items():
            kind = settings_for(file).for_graph(graph).graph.kind
            pairs, ranks = expected_snapshot(EDGES[file][graph], kind)
            assert snapshot["edges"] == pairs, file
            scores = {each["node"]: each["score"] for each in snapshot["centrality"]}
            assert scores == pytest.approx(ranks, abs=1e-9), file
