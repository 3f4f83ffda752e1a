"""The scores topic, from a worker's side."""

import io
from functools import cache
from itertools import islice

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import graphtide
from benchmarks.real_graphs import DATA
from graphtide.consumers.service.backup import take_backup
from graphtide.consumers.service.reset import reset_all
from graphtide.consumers.service.restore import restore_backup
from graphtide.consumers.service.transactions import commit_policy
from graphtide.consumers.service.transactions.hanging import repair
from graphtide.consumers.tracking import scores
from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.consumers.web.metrics import Metrics
from graphtide.stream.checkpoints.backup import read_backup, write_backup
from graphtide.stream.client import Edge, Producer, follow_scores
from graphtide.stream.errors import GraphtideError
from tests.support.command import graphtide as command
from tests.support.log import published
from tests.support.scores import assert_same_rows, published_rows
from tests.support.service import working
from tests.support.stateful import assert_same
from tests.support.stepping import COMMIT, Service, edge, settings_of
from tests.support.workload import START

ON = {"scores__publish": True, "graph__idle_after": "1w", "alerts__detectors": ["fan"]}
FLUSH = {"op": "flush"}
QUIET = [edge(f"s{n % 4}", f"t{n % 3}", START + 6 * n, weight=1 + n / 7) for n in range(50)]
SCAN = [edge("s0", f"scanned{n}", START + 300, weight=1.0) for n in range(200)]


def loaded(**settings):
    service = Service(**ON | {"alerts__warm_up": "2m"} | settings)
    service.send(*QUIET, *SCAN, FLUSH)
    return service


@cache
def all_rows():
    service = loaded()
    service.start()
    service.settle()
    return published_rows(service.log)


def journaled(**settings):
    service = loaded(**settings)
    ingest = service.start(worker__stages="ingest")
    service.settle()
    service.stop(ingest)
    return service


@pytest.fixture
def small_transactions(monkeypatch):
    all_rows()
    monkeypatch.setattr(scores, "_ROWS_AT_ONCE", 5)
    monkeypatch.setattr(commit_policy, "_MOST_BYTES", 20_000)


@pytest.mark.kafka
@pytest.mark.parametrize("per_record", [1, pytest.param(16, marks=pytest.mark.long)])
def test_the_topic_agrees_with_the_table(kafka_log, per_record):
    edges = QUIET + SCAN
    given = ON | {"alerts__warm_up": "2m", "scores__rows_per_record": per_record}
    with Producer(kafka_log.settings) as producer:
        producer.send(Edge(**each) for each in edges)
        producer.flush_graph()
    with working(kafka_log, **given, snapshots__every="1w"):
        published(kafka_log, "snapshots")
    rows = list(follow_scores(kafka_log.settings, until_end=True))
    alerts = {"warm_up": "2m", "detectors": ["fan"]}
    table = graphtide.score(pa.Table.from_pylist(edges), settings={"alerts": alerts})
    assert_same(rows, table.to_pylist(), 1e-11)
    inferred = pa.Table.from_pylist(rows).schema
    assert inferred.names == table.schema.names
    assert all(a in (b, pa.null()) for a, b in zip(inferred.types, table.schema.types, strict=True))
    assert "fan_out" in table["kind"].to_pylist()


@pytest.mark.kafka
@pytest.mark.long
def test_the_topic_the_file_and_python_agree_on_a_real_stream(kafka_log, tmp_path):
    if not (real := DATA / "amlsim.csv.gz").exists():
        pytest.skip(f"needs {real}")
    edges, file, kafka = pyarrow.csv.read_csv(real)[:30_000], tmp_path / "e.csv", kafka_log.settings
    edges = edges.append_column("txn", pa.array(range(len(edges))))
    pyarrow.csv.write_csv(edges, file)
    shape = {"kind": "directed", "step": "1d", "window": "30d", "idle_after": "1w"}
    expected = graphtide.score(edges, settings={"input.keep": ["txn"]}, **shape).to_pylist()

    flags = [f"--set=graph.{key}={value}" for key, value in shape.items()]
    command("replay", file, "--keep=txn", "--scores", "--out", tmp_path, *flags)
    where = "--bootstrap-servers", kafka.bootstrap_servers, "--prefix", kafka.prefix
    command("produce", file, "--keep=txn", "--flush", *where)
    given = {f"graph__{key}": value for key, value in shape.items()} | {"input__keep": ["txn"]}
    with working(kafka_log, **given, scores__publish=True, snapshots__every="520w"):
        on_topic = list(islice(follow_scores(kafka), len(edges)))
    for rows in on_topic, pq.read_table(tmp_path / "scores.parquet").to_pylist():
        assert_same_rows(sorted(rows, key=lambda row: int(row["txn"])), expected)


def test_a_service_that_publishes_none_never_asks_for_the_topic(monkeypatch):
    service = loaded(scores__publish=False)
    asked = []
    for name in ("partitions", "ends", "create_topic", "topic_config"):
        call = getattr(service.log, name)
        monkeypatch.setattr(
            service.log, name, lambda t, *a, call=call, **k: asked.append(t) or call(t, *a, **k)
        )
    worker = service.start()
    service.settle()
    worker.worker._blockages.look()
    assert service.topics.alerts in asked
    assert service.topics.scores not in asked


def test_one_graph_that_publishes_has_the_topic_created_at_the_start():
    service = Service(graphs__pay__scores__publish=True)
    service.start()
    assert service.log.partitions(service.topics.scores)


def test_rows_that_the_journal_asks_for_are_published_by_a_worker_that_would_not():
    service = journaled()
    service.log.delete_topic(service.topics.scores)
    worker = service.start(allow_loss=True, scores__publish=False)
    service.settle()
    assert_same(published_rows(service.log), all_rows(), 1e-9)
    metrics = Metrics()
    metrics.observe(worker.events)
    counted = metrics.registry.get_sample_value("graphtide_score_rows_total", {"graph": "default"})
    assert counted == len(all_rows()) == len(QUIET + SCAN)


def test_a_slow_commit_holds_the_rows_back_and_an_alert_takes_few_along(small_transactions):
    service = journaled()
    worker = service.start()
    worker.holds = {COMMIT}
    while len(service.published("alerts")) == 0:
        worker.step()
        held = [e for part in worker.stages[1]._tracked.values() for e in part.outbox]
        assert sum(len(e) for e in held if isinstance(e, ScoreRows)) < 130
    assert len(published_rows(service.log)) <= len(QUIET) + 15
    worker.holds = set()
    worker.run_errands()
    service.settle()
    assert_same(published_rows(service.log), all_rows(), 1e-9)


def test_a_backup_holds_the_rest_of_a_step_whose_first_rows_are_out(small_transactions):
    old = journaled()
    worker = old.start()
    while len(before := published_rows(old.log)) <= len(QUIET):
        worker.step()
    assert len(before) < len(all_rows())
    write_backup(file := io.BytesIO(), take_backup(old.log))
    new = loaded()
    restore_backup(new.log, read_backup(file.getvalue()), settings_of().worker)
    new.start()
    new.settle()
    assert_same(before + published_rows(new.log), all_rows(), 1e-9)


def test_a_reset_leaves_the_rows_and_a_reread_publishes_them_again():
    service = loaded()
    for times in (1, 2):
        worker = service.start()
        service.settle()
        service.stop(worker)
        reset_all(service.log, reread=True)
        assert_same(published_rows(service.log), all_rows() * times, 1e-9)


def test_a_repair_needs_no_right_to_the_topic(monkeypatch):
    service = Service()
    service.start()
    partitions = service.log.partitions

    def refusing(topic):
        if topic == service.topics.scores:
            raise GraphtideError("not authorized")
        return partitions(topic)

    monkeypatch.setattr(service.log, "partitions", refusing)
    assert list(repair(service.log)) == []
