import json
import re
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import httpx
import pytest

from graphtide.consumers.cli.remote import ask, of_graph
from graphtide.consumers.queries.catalog import QUERIES
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import load_settings
from graphtide.consumers.web.body_limit import MOST_BODY_BYTES
from graphtide.consumers.web.server import Server
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.journal import Reset
from tests.consumers.web.test_metrics import a_snapshot
from tests.support.tracking import table

EDGES = [("alice", "KDD", 0), ("alice", "ICML", 1), ("bob", "KDD", 2), ("KDD", "KDD", 3)]


@contextmanager
def service(**http):
    named = {f"http.{key}": value for key, value in http.items()}
    settings = load_settings(None, {"http.listen": "127.0.0.1:0"} | named)
    host = Replay(settings)
    with Server(settings) as server, httpx.Client(base_url=server.url, timeout=60) as client:
        graphs = {"default": table(EDGES), "eu/west 1": table(EDGES[:1])}
        server.observe([*host.feed([Decoded(graphs)]), *host.finish()])
        server.observe([*host.feed([Decoded({"young": table(EDGES)})])])
        server.start(host)
        client.host, client.server, client.settings = host, server, server.settings.http
        yield client


@pytest.fixture(scope="module")
def client():
    with service() as client:
        yield client


def test_health_readiness_and_metrics(client):
    assert [client.get(path).text for path in ("/healthz", "/readyz")] == ["ok\n", "ok\n"]
    assert client.head("/healthz").status_code == 200
    assert 'graph="default"' in client.get("/metrics").text


def test_a_probe_that_fails_says_why(client, monkeypatch):
    monkeypatch.setattr(client.host, "unready", lambda for_rollout: "restoring")
    response = client.get("/readyz")
    assert (response.status_code, response.text) == (503, "restoring\n")


def test_readiness_is_also_a_metric(client, monkeypatch):
    assert "graphtide_ready 1.0" in client.get("/metrics").text.splitlines()
    monkeypatch.setattr(client.host, "unready", lambda: "journal partition 0 has stopped")
    assert "graphtide_ready 0.0" in client.get("/metrics").text.splitlines()


def test_openapi_lists_every_query(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {f"/v1/graphs/{{graph}}/{name}" for name in [*QUERIES, "watch"]} <= set(paths)


def test_a_wrong_method_is_told_all_the_right_ones(client):
    response = client.put("/v1/graphs/default/mutes")
    assert (response.status_code, response.headers["allow"]) == (405, "GET, POST, DELETE")


def test_an_answer_says_which_step_it_is_about(client):
    answer = client.get("/v1/graphs/default/proximity?source=alice&side=target&k=1").json()
    assert answer["time"] == "1970-01-01T00:01:00Z"
    assert [(node["node"], node["rank"]) for node in answer["nodes"]] == [("KDD", 1)]


def test_an_id_on_both_sides_can_be_told_apart(client):
    def side_of(node):
        answer = client.get("/v1/graphs/default/centrality", params={"node": node}).json()
        return answer["nodes"][0]["side"]

    assert [side_of(node) for node in ("KDD", "target:KDD", "ICML")] == ["source"] + ["target"] * 2


def test_any_text_can_name_a_graph(client):
    assert client.get("/v1/graphs").json() == {"graphs": ["default", "eu/west 1", "young"]}
    assert ask(client.settings, None, of_graph("eu/west 1", "centrality"))["graph"] == "eu/west 1"


@pytest.mark.parametrize(
    ("path", "status", "detail"),
    [
        ("default/proximity?source=Alise", 404, "did you mean 'alice'?"),
        ("defualt/centrality", 404, "did you mean 'default'"),
        ("default/centrality?k=100000", 422, "k: Input should be less than or equal to 1000"),
        ("default/centrality?top=3", 422, "'top' is no parameter here; this takes "),
        ("default/centrality?k=3&k=4", 422, "k: give it only once"),
        ("default/proximity", 422, "source: Field required"),
        ("young/centrality", 503, "no step of the graph 'young' has closed yet"),
    ],
)
def test_a_refusal_names_its_cause(client, path, status, detail):
    response = client.get(f"/v1/graphs/{path}")
    assert response.status_code == status
    assert detail in response.json()["detail"]


def test_the_watch_list_can_be_changed(client):
    change = {"nodes": [{"node": "bob"}], "pairs": [{"source": "alice", "target": "KDD"}]}
    assert client.post("/v1/graphs/default/watch", json=change).status_code == 202
    client.post("/v1/graphs/default/unwatch", json={"pairs": change["pairs"]})
    assert client.get("/v1/graphs/default/watch").json() == {
        "nodes": [{"node": "bob", "side": "source"}],
        "pairs": [],
    }


def test_a_body_that_is_not_marked_as_json_is_told_so(client):
    response = client.post("/v1/graphs/default/watch", data={"nodes": "bob"})
    assert response.status_code == 422
    assert "Content-Type: application/json" in response.json()["detail"]


def test_only_the_default_graph_can_be_watched_before_its_first_edge():
    change = {"nodes": [{"node": "bob", "side": "source"}], "pairs": []}
    with service() as client:
        list(client.host.tracker.apply(Reset()))
        assert client.post("/v1/graphs/defualt/watch", json=change).status_code == 404
        assert client.post("/v1/graphs/default/watch", json=change).status_code == 202
        assert client.get("/v1/graphs/default/watch").json() == change


def test_queries_beyond_the_limit_are_turned_away_while_health_still_answers():
    entered, release = threading.Event(), threading.Event()

    def slowly(graph):
        entered.set()
        release.wait(60)
        return freeze(graph)

    with service(max_queries=1) as client:
        freeze, client.host.tracker.freeze = client.host.tracker.freeze, slowly
        first = threading.Thread(target=client.get, args=["/v1/graphs/default/shield"])
        first.start()
        assert entered.wait(60)
        statuses = [client.get(p).status_code for p in ("/v1/graphs/default/shield", "/healthz")]
        release.set()
        first.join()
    assert statuses == [429, 200]


def test_a_token_guards_everything_but_health_and_metrics():
    with service(token="sesame") as client:
        for path in "/healthz", "/readyz", "/metrics":
            assert client.get(path).status_code == 200
        for path in "/", "/openapi.json", "/v1/graphs", "/v1/graphs/default/watch":
            assert client.get(path).status_code == 401
            assert client.get(path, headers={"Authorization": "Bearer other"}).status_code == 401
            assert client.get(path, headers={"Authorization": "Basic !"}).status_code == 401
            assert client.get(path, headers={"Authorization": "Bearer sesame"}).status_code == 200
            assert client.get(path, auth=("anyone", "sesame")).status_code == 200
        assert ask(client.settings, None, of_graph("default", "centrality"))["nodes"]


def test_no_route_ignores_a_parameter(client):
    paths = client.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    routes += [("get", path) for path in ("/", "/openapi.json", "/dashboard/graph", "/peer/names")]
    for method, path in routes:
        response = client.request(
            method, path.format(graph="default", id="a", what="nodes") + "?colour=red"
        )
        assert (response.status_code, "'colour'" in response.text) == (422, True), path


def test_the_read_token_asks_everything_and_changes_nothing(caplog):
    with service(token="sesame", read_token="peek") as client:
        client.auth = ("", "peek")
        paths = client.get("/openapi.json").json()["paths"]
        changes = [(m, path) for path, methods in paths.items() for m in methods if m != "get"]
        for method, path in changes:
            response = client.request(method, path.format(graph="default", id="a"), json={})
            assert (response.status_code, "read_token" in response.text) == (403, True), path
        assert caplog.text.count("by 127.0.0.1, answered 403") == len(changes) >= 8
        assert client.get("/").is_success
        assert client.post("/dashboard/drawing", json={"nodes": [], "edges": []}).status_code != 403
        reader = client.settings.model_copy(update={"token": None})
        assert ask(reader, None, of_graph("default", "centrality"))["nodes"]
        with pytest.raises(GraphtideError, match=r"this needs http\.token"):
            ask(reader, None, of_graph("default", "watch"), "POST", json={})


@pytest.mark.parametrize("tokens", [{"read_token": "a"}, {"token": "a", "read_token": "a"}])
def test_a_read_token_that_would_restrict_nobody_is_refused(tokens):
    with pytest.raises(GraphtideError, match=r"http\.read_token"), service(**tokens):
        pass


def test_an_action_is_logged_as_one_line_and_a_question_is_not(client, caplog):
    client.get("/v1/graphs/default/watch")
    client.post("/v1/graphs/eu%2Fwest 1/unwatch", json={"nodes": [{"node": "bob"}]})
    client.delete("/v1/graphs/default/mutes", params={"node": "a\nb"})
    when = r"^Action at \d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ "
    assert [re.sub(when, "", line) for line in caplog.messages] == [
        'by 127.0.0.1, answered 202: POST /v1/graphs/eu/west 1/unwatch {"nodes":[{"node":"bob"}]}',
        r"by 127.0.0.1, answered 404: DELETE /v1/graphs/default/mutes?node=a\nb",
    ]


@pytest.mark.parametrize(
    ("tokens", "headers", "is_named"),
    [
        ({}, {}, True),
        ({}, {"Host": "other.test"}, False),
        ({"token": "sesame"}, {}, False),
        ({"token": "sesame"}, {"Authorization": "Bearer other"}, False),
        ({"token": "sesame"}, {"Authorization": "Bearer sesame"}, True),
        ({"token": "sesame", "read_token": "peek"}, {"Authorization": "Bearer peek"}, True),
    ],
)
def test_metrics_name_nodes_only_to_those_who_may_ask(tokens, headers, is_named):
    with service(**tokens) as client:
        client.server.observe([a_snapshot(watched=["suspect"])])
        text = client.get("/metrics", headers=headers).text
    assert 'graphtide_graph_nodes{graph="default"}' in text
    assert text.count("suspect") == (4 if is_named else 0)


def test_beyond_loopback_nothing_but_health_and_metrics_is_served_without_a_token():
    settings = load_settings(None, {"http.listen": "127.0.0.1:0"})
    with Server(settings) as server:
        # The socket stays on loopback; only the guard is told otherwise.
        exposed = server.settings.http.model_copy(update={"listen": "0.0.0.0:8080"})
        server.settings = settings.model_copy(update={"http": exposed})
        server.start(Replay(settings))
        assert httpx.get(f"{server.url}/healthz").status_code == 200
        response = httpx.get(f"{server.url}/v1/graphs", headers={"Authorization": "Bearer"})
    assert response.status_code == 401
    assert "http.token" in response.json()["detail"]


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_huge_body_is_refused_before_it_has_been_sent(client, is_chunked):
    with closing(HTTPConnection(*client.settings.address, timeout=20)) as connection:
        connection.putrequest("POST", "/v1/graphs/default/watch")
        header = ("Transfer-Encoding", "chunked") if is_chunked else ("Content-Length", 500_000_000)
        connection.putheader(*header)
        connection.endheaders()
        if is_chunked:
            connection.send(b"%x\r\n" % 500_000_000 + b" " * (MOST_BODY_BYTES + 1))
        response = connection.getresponse()
        assert response.status == 413
        assert "limit of 8 MiB" in json.load(response)["detail"]


@pytest.mark.parametrize(("spare", "status"), [(0, 202), (1, 413), (MOST_BODY_BYTES, 413)])
def test_a_client_that_sends_its_whole_body_gets_an_answer(client, spare, status):
    body, headers = b"{}".ljust(MOST_BODY_BYTES + spare), {"Content-Type": "application/json"}
    for content in body, iter([body]):
        response = client.post("/v1/graphs/default/unwatch", content=content, headers=headers)
        assert response.status_code == status


@pytest.mark.parametrize("host", ["other.test:80", "localhost.test", "127.0.0.1.test", "[", ""])
def test_a_foreign_host_gets_only_health_and_metrics(client, host):
    for path in "/", "/v1/graphs", "/openapi.json":
        response = client.get(path, headers={"Host": host})
        assert response.status_code == 403
        assert "http.allowed_hosts" in response.json()["detail"]
    for path in "/healthz", "/readyz", "/metrics":
        assert client.get(path, headers={"Host": host}).status_code == 200


def test_our_own_hosts_are_served():
    with service(advertise="https://worker.test/a", allowed_hosts=["Proxy.test"]) as client:
        for host in "LOCALHOST:1", "localhost.", "[::1]:80", "[::1]", "worker.test", "proxy.test:4":
            assert client.get("/v1/graphs", headers={"Host": host}).status_code == 200
        assert client.get("/v1/graphs", headers={"Host": "a.proxy.test"}).status_code == 403


def test_with_a_token_any_host_is_served():
    with service(token="sesame") as client:
        assert client.get("/", auth=("", "sesame"), headers={"Host": "a.test"}).status_code == 200


@pytest.mark.parametrize("host", ["*", "https://a.test", "a.test,b.test", ""])
def test_an_allowed_host_that_could_never_match_is_refused(host):
    with pytest.raises(GraphtideError, match=r"http.allowed_hosts: .* is not a host's name"):
        load_settings(None, {"http.allowed_hosts": [host]})


def test_a_port_in_use_is_one_clear_line(client):
    with pytest.raises(GraphtideError, match=r"\(http.listen\): Address already in use$"):
        Server(load_settings(None, {"http.listen": client.settings.listen}))
