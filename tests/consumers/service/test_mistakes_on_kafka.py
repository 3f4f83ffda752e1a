"""Wrong dates, late removals and a node to erase, on a real broker."""

import time

import httpx
import pytest

from graphtide.consumers.cli.forget import forget
from graphtide.consumers.cli.produce import produce
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.tracking.events import NoticesChanged
from graphtide.consumers.web.server import Server
from graphtide.stream import journal
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import load
from graphtide.stream.log import Topics
from tests.support.log import is_drained, published, read_all, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import edge, encoded, settings_of

pytestmark = pytest.mark.kafka

START, FLUSH = 1_530_000_000, {"op": "flush"}


def minutes(first, last):
    return [edge(f"pc-{n}", "server", START + 60 * n) for n in range(first, last)]


def send(log, *records):
    """Ends with a flush, and gives its snapshot."""
    write(log, Topics(log.settings).edges, [*map(encoded, [*records, FLUSH])])
    eventually(lambda: is_drained(log))
    return published(log, "snapshots")[-1]


def test_produce_holds_back_a_wrong_date_and_the_next_file_is_on_time(kafka_log, tmp_path, capsys):
    kafka, file = kafka_log.settings, tmp_path / "edges.csv"
    flags = [f"kafka.bootstrap_servers={kafka.bootstrap_servers}", f"kafka.prefix={kafka.prefix}"]
    with working(kafka_log):
        for rows in (
            [*minutes(0, 50), edge("a", "b", time.time()), *minutes(50, 99)],
            minutes(99, 150),
        ):
            lines = (f"{row['source']},{row['target']},{row['time']}\n" for row in rows)
            file.write_text("source,target,time\n" + "".join(lines))
            produce(file=file, assignments=flags, flush=True)
            last = send(kafka_log)
    assert "Rejected line 52: it is dated beyond a gap" in capsys.readouterr().err
    assert last["edges"] == 150
    assert [(r["code"], r["line"]) for r in published(kafka_log, "rejected")] == [
        ("stray_time", 52)
    ]


@pytest.mark.parametrize(("before", "strays"), [(2, 1), (30, 8)])
def test_a_graph_goes_back_on_wrong_dates_through_a_flush_and_a_restart(kafka_log, before, strays):
    with working(kafka_log):
        leapt = send(kafka_log, *minutes(0, before), *[edge("a", "b", time.time())] * strays)
    assert leapt["edges"] == 1
    with working(kafka_log) as (_, events):
        back = send(kafka_log, *minutes(before, 60))
    assert (back["edges"], back["time"]) == (61, "2018-06-26T09:00:00Z")
    assert read_all(kafka_log, Topics(kafka_log.settings).rejected) == []
    notice, *_ = next(event for event in events if isinstance(event, NoticesChanged)).standing
    assert notice.cause.kind == "stray_time"


def test_an_unfollow_that_comes_after_the_refollow_leaves_it(kafka_log):
    with working(kafka_log, graph__kind="directed") as (worker, _):
        send(kafka_log, edge("a", "b", START), edge("a", "b", START + 120, weight=3))
        send(kafka_log, edge("a", "b", START + 60, op="remove"), edge("a", "b", START + 30))
        view = worker.tracker_of("default").freeze("default").view
    assert view.adjacency.toarray().tolist() == [[0, 3], [0, 0]]


def stored_text(log):
    """All of the journal and of the checkpoints that Kafka still gives, unpacked."""
    topics = Topics(log.settings)
    entries = [journal.decode(record.value) for record in read_all(log, topics.journal)]
    tables = [entry.table.to_pydict() for entry in entries if isinstance(entry, journal.Edges)]
    states, starts = [], log.starts(topics.checkpoints)
    for number, committed in log.group_offsets(topics.tracker_group, topics.journal).items():
        if checkpoints := Bookmark.of(committed).checkpoints:
            if starts[number] != checkpoints[0].start:
                return None  # an older one is still there
            states += [load(store.read(log, number, each)) for each in checkpoints]
    return repr([entries, tables, states])


def test_a_forgotten_node_leaves_the_routes_and_then_kafka(kafka_log, capsys):
    usual = [edge(f"pc-{n % 5}", "server", START + 12 * n) for n in range(150)]
    scan = [edge("mallory", f"host-{n}", START + 1_800) for n in range(200)]
    settings = {"alerts__warm_up": "10m", "worker__checkpoint_every": "1s"}
    with (
        Server(settings_of(http__listen="127.0.0.1:0")) as server,
        working(kafka_log, **settings) as (worker, _),
    ):
        server.start(worker)
        send(kafka_log, *usual, *scan)
        routes = ["/v1/alerts", "/dashboard/graph?name=default"] + [
            f"/v1/graphs/default/{query}"
            for query in ("search?text=mall", "centrality", "anomalies", "timeline", "communities")
        ]

        def naming():
            texts = (httpx.get(server.url + route).raise_for_status().text for route in routes)
            return ["mallory" in text for text in texts]

        assert all(naming())
        eventually(lambda: "mallory" in (stored_text(kafka_log) or ""), ignoring=Exception)
        forget(node="mallory", url=server.url)
        assert "showed no node" not in capsys.readouterr().err
        eventually(lambda: not any(naming()))
        assert httpx.get(f"{server.url}/v1/graphs/default/node?node=mallory").status_code == 404
        eventually(
            lambda: "mallory" not in (stored_text(kafka_log) or "mallory"), ignoring=Exception
        )
        assert "pc-4" in stored_text(kafka_log)
        forget(node="mallory", url=server.url)
        assert "showed no node 'mallory'" in capsys.readouterr().err
    assert [(a["status"], a["node"]) for a in published(kafka_log, "alerts")] == [
        ("firing", "mallory"),
        ("resolved", None),
    ]
