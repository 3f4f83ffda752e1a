"""Graphs with settings of their own, side by side in one deployment."""

import json

import pytest

from graphtide.consumers.queries import load
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.service.ingest.heartbeat import Heartbeat
from graphtide.consumers.service.reset import reset_graph
from graphtide.consumers.service.stored import closed_before
from graphtide.consumers.tracking.events import GraphAdvanced, StepClosed
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.base import SECOND
from tests.support.stepping import NOW, Service, edge, settings_of
from tests.support.tracking import Driven, table

START = NOW - 86_400
LOGINS = {"graphs__logins__graph__step": "10m"}


def a_service(**settings):
    return Service(kafka__input_partitions=1, kafka__journal_partitions=1, **settings)


def send_minutes(service, minutes, *graphs):
    service.send(*(edge("a", "b", START + 60 * m, graph=g) for m in minutes for g in graphs))
    service.settle()


def edges_by_step(events, graph):
    return [e.events for e in events if isinstance(e, StepClosed) and e.graph == graph and e.events]


def test_each_graph_has_its_own_step_before_and_after_a_crash():
    service = a_service(**LOGINS)
    first = service.start()
    send_minutes(service, range(15), "flows", "logins")
    assert closed_before(service.log) == {
        "flows": (START + 13 * 60) * SECOND,
        "logins": (START + 600) * SECOND,
    }
    service.kill(first)
    second = service.start()
    send_minutes(service, range(15, 32), "flows", "logins")
    assert edges_by_step(first.events + second.events, "flows") == [1] * 30
    assert edges_by_step(first.events + second.events, "logins") == [10] * 3


def test_only_a_graph_that_exists_stands_in_the_way_of_its_new_step():
    service = a_service()
    worker = service.start()
    send_minutes(service, range(5), "flows", "logins")
    service.stop(worker)
    ends = service.log.ends(service.topics.journal)
    with pytest.raises(GraphtideError, match=r"""is "10m".* "1m" for the graph 'logins'; keep"""):
        service.start(**LOGINS)
    with pytest.raises(GraphtideError, match=r"'flows', and 1 more graph would change \('logins'"):
        service.start(graph__kind="directed")
    assert service.log.ends(service.topics.journal) == ends

    service.stop(service.start(graphs__payments__graph__kind="directed"))
    reset_graph(service.log, "logins")
    worker = service.start(graph__step="10m", graphs__flows__graph__step="1m")
    send_minutes(service, range(10, 22), "flows", "logins")
    assert edges_by_step(worker.events, "logins") == [10]
    assert worker.worker.tracker_of("flows").freeze("flows").view.adjacency.max() == 5 + 10


def test_a_graph_that_began_just_before_new_settings_keeps_its_own_and_says_so(caplog):
    driven = Driven()
    driven.send(("a", "b", START), graph="early")
    driven.configure(graph__step="10m")
    caplog.clear()
    driven.restart()
    assert "for the graph 'early', which keeps its old settings" in caplog.text
    for graph in ("early", "new"):
        driven.send(("a", "b", START + 60), graph=graph)
        driven.flush(graph)
    assert (driven.closed("early"), driven.closed("new")) == ([START, START + 60], [START])


def test_the_wall_clock_closes_a_graph_by_its_own_pause():
    service = a_service(graph__idle_after="1h", graphs__quick__graph__idle_after="5s")
    worker = service.start()
    send_minutes(service, [0], "quick", "patient")
    service.wait(20)
    assert [edges_by_step(worker.events, graph) for graph in ("quick", "patient")] == [[1], []]


def test_a_beat_is_due_as_the_step_of_any_graph_ends():
    def beats(**settings):
        heartbeat, found = Heartbeat(settings_of(graph__idle_after="1h", **settings)), []
        heartbeat.written(NOW * SECOND, was_active=False)
        for second in range(1, 200):
            if heartbeat.is_due((NOW + second) * SECOND, newest_edge=NOW * SECOND):
                heartbeat.written((NOW + second) * SECOND, was_active=False)
                found.append(second)
        return found

    assert beats() == [5, 65]
    assert beats(graphs__a__graph={"step": "10s", "lateness": "1s"}) == [1, 5, 11, 65]


def test_arrival_order_makes_rows_late_by_the_graphs_own_step():
    times = [*range(0, 300, 10), 100, 300]
    rows = table([("a", "b", START + time) for time in times])
    replay = Replay(settings_of(graph__step="1h", graphs__quick__graph__step="1m"))
    events = list(replay.feed([Decoded({"quick": rows, "slow": rows})], arrival_order=True))
    late = [(e.graph, e.late) for e in events if isinstance(e, GraphAdvanced) and e.late]
    assert late == [("quick", 1)]


def test_a_file_is_loaded_under_its_graphs_settings(tmp_path):
    path = tmp_path / "edges.jsonl"
    path.write_text(json.dumps(edge("a", "b", 1_700_000_000, graph="pay")))
    assert load(path, settings={"graphs.p*.graph.kind": "directed"}).view.kind == "directed"


def test_alerts_and_snapshots_follow_the_entry():
    own = {"alerts": {"unit": "bytes"}, "proximity": {"top_k": 1}}
    driven = Driven(alerts__warm_up="10m", graphs__flows=own)
    usual = [(f"pc{n}", "db", START + 60 * m, 100) for m in range(20) for n in range(3)]
    for graph in ("flows", "other"):
        driven.send(*usual, ("pc0", "db", START + 1_200, 9e6), graph=graph)
        driven.flush(graph)
    assert "9,000,000 bytes" in driven.of(Alert, "flows")[0].summary
    assert "a weight of 9,000,000" in driven.of(Alert, "other")[0].summary
    assert [len(driven.of(Snapshot, graph)[-1].centrality) for graph in ("flows", "other")] == [
        2,
        4,
    ]
