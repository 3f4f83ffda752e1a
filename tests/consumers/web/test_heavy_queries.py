"""Heavy queries and exports: what waits for them, what stops them, and how they fail."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace

import httpx
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from graphtide.consumers import queries
from graphtide.consumers.cli.app import app
from graphtide.consumers.service.ownership import NotOwnerError
from graphtide.consumers.web import export_routes, lanes
from graphtide.models.explanations import audit
from graphtide.models.stopping import StoppedError, check_stop
from graphtide.stream.errors import GraphtideError
from tests.consumers.web.test_http import EDGES, service

AT = "/v1/graphs/default"


@pytest.fixture(scope="module", params=["owner", "forwarder"])
def client(request):
    with service(max_queries=1) as owner, service() as other:

        def not_here(graph):
            raise NotOwnerError(graph, owner.server.url)

        other.host.tracker_of, other.host = not_here, owner.host
        yield owner if request.param == "owner" else other


@pytest.fixture
def endless(monkeypatch):
    """Audits and exports go on until they are stopped."""
    events = SimpleNamespace(started=threading.Event(), stopped=threading.Event())

    def work(*_, **__):
        events.started.set()
        try:
            while not over.wait(0.01):
                check_stop()
        except StoppedError:
            events.stopped.set()
            raise

    def chunks(*_):
        yield b"the start"
        work()

    over = threading.Event()
    monkeypatch.setattr(audit, "audit", work)
    monkeypatch.setattr(export_routes, "encoded", chunks)
    yield events
    over.set()


def asking(client, route):
    connection = HTTPConnection(*client.settings.address, timeout=30)
    connection.request("GET", f"{AT}/{route}")
    return closing(connection)


def command(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("route", ["audit", "export/nodes"])
def test_lookups_pass_heavy_work_which_stops_when_its_client_goes(client, endless, route):
    lookups = ["centrality?node=bob", "proximity?source=bob", "anomalies", "search?text=b"]
    with asking(client, route):
        assert endless.started.wait(30)
        for lookup in [*lookups, "node?node=bob&standing=true"]:
            assert client.get(f"{AT}/{lookup}").status_code == 200, lookup
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(lanes, "_WAIT_FOR_TURN", 0)
            for heavy in "proximity?source=bob&like=ICML", "shield", "export/edges":
                assert client.get(f"{AT}/{heavy}").status_code == 429, heavy
        assert not endless.stopped.is_set()
    assert endless.stopped.wait(30)
    assert client.get(f"{AT}/shield").status_code == 200


def test_a_lookup_does_not_wait_while_another_graph_is_frozen(client):
    assert client.get(f"{AT}/centrality").status_code == 200
    with ThreadPoolExecutor(1) as thread, client.host.tracker.lock:
        assert thread.submit(client.get, f"{AT}/centrality").result(30).status_code == 200


def test_a_query_that_needs_too_much_memory_is_refused_and_a_lookup_is_not():
    with service(query_memory="1KiB") as client:
        for route in "audit", "export/nearest":
            response = client.get(f"{AT}/{route}")
            assert response.status_code == 422
            assert "MiB of memory, and http.query_memory allows" in response.json()["detail"]
        assert client.get(f"{AT}/proximity?source=bob").status_code == 200


@pytest.mark.parametrize("what", ["nodes", "edges", "nearest"])
def test_http_the_command_and_python_export_the_same(client, what, tmp_path):
    table = queries.export(client.host.tracker.freeze("default"), what).read_all()
    assert pq.read_table(io.BytesIO(client.get(f"{AT}/export/{what}").content)) == table
    file = tmp_path / "edges.csv"
    file.write_text("source,target,time\n" + "".join(f"{s},{t},{at}\n" for s, t, at in EDGES))
    command(what, "--url", client.server.url, "--out", tmp_path / "a.parquet")
    command(what, "--file", file, "--out", tmp_path / "b.parquet")
    command(what, "--url", client.server.url, "--out", tmp_path / "c.CSV")
    assert pq.read_table(tmp_path / "a.parquet") == pq.read_table(tmp_path / "b.parquet") == table
    assert pyarrow.csv.read_csv(tmp_path / "c.CSV").to_pylist() == table.to_pylist()


@pytest.mark.parametrize(
    ("path", "status", "detail"),
    [
        ("default/export/all", 422, "what: Input should be 'nodes', 'edges' or 'nearest'"),
        ("default/export/nodes?format=xls", 422, "format: Input should be"),
        ("default/export/nodes?k=3", 422, "k is for nearest"),
        ("defualt/export/nodes", 404, "did you mean 'default'"),
        ("young/export/nodes", 503, "has closed yet"),
        ("eu/export/centrality", 404, "no graph 'eu/export'"),
    ],
)
def test_a_refused_export_names_its_cause(client, path, status, detail):
    response = client.get(f"/v1/graphs/{path}")
    assert (response.status_code, detail in response.json()["detail"]) == (status, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "n.txt"], "must end in .parquet or .csv"),
        (["--out", "n.csv", "--file", "./n.csv"], "would overwrite"),
        (["--out", "n.csv", "--k", "many", "--file", "e.csv"], "k: Input should be"),
    ],
)
def test_a_refused_command_leaves_no_file(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.csv").write_text("source,target\na,b\n")
    with pytest.raises(GraphtideError, match=cause):
        command("nearest", *arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["e.csv"]


@pytest.mark.parametrize("failure", [MemoryError(), GraphtideError("no more")])
def test_an_export_that_breaks_off_is_an_error(client, failure, tmp_path, monkeypatch):
    def chunks(*_):
        yield b"node\nalice\n"
        raise failure

    monkeypatch.setattr(export_routes, "encoded", chunks)
    with pytest.raises(httpx.RemoteProtocolError):
        client.get(f"{AT}/export/nodes?format=csv")
    (out := tmp_path / "nodes.csv").write_text("an earlier export")
    with pytest.raises(GraphtideError, match="broke off"):
        command("nodes", "--url", client.server.url, "--out", out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["an earlier export"]


def test_a_client_that_does_not_read_holds_little_and_loses_its_turn(client, monkeypatch):
    made, ended = [], threading.Event()

    def chunks(*_):
        try:
            for number in range(1_000):
                made.append(number)
                yield bytes(1 << 20)
        finally:
            ended.set()

    monkeypatch.setattr(export_routes, "encoded", chunks)
    monkeypatch.setattr(export_routes, "_STALL_SECONDS", 0.5)
    with asking(client, "export/edges"):
        assert ended.wait(30)
        assert client.get(f"{AT}/shield").status_code == 200
    assert len(made) < 200  # what the sockets hold
