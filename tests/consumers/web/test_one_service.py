"""Two workers behind real servers: either answers for any graph."""

import json
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import quote

import httpx
import pytest
from typer.testing import CliRunner

from graphtide.consumers.cli.app import app
from graphtide.consumers.service import ownership
from graphtide.consumers.web import access
from graphtide.consumers.web.peers import FORWARDED
from graphtide.consumers.web.server import Server
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from tests.support.alerts import HOSTILE
from tests.support.receiver import a_receiver
from tests.support.stepping import Service, edge, settings_of

NOW = int(time.time())  # mutes end by the real clock
TOKEN, READ_TOKEN = "sesame", "peek"
GRAPHS = [
    "default",
    next(
        g
        for n in range(99)
        if journal.partition_of(g := f"a/{n} ?#%", 2) != journal.partition_of("default", 2)
    ),
]


def traffic(graph):
    for ago in range(40, 0, -1):
        yield edge([f"pc-{n}" for n in range(10)], "server", NOW - 60 * ago, graph=graph)
    for ago, source in ((6, "pc-1"), (3, HOSTILE)):
        yield edge(source, [f"{source}-{n}" for n in range(254)], NOW - 60 * ago, graph=graph)


class Pair:
    def __init__(self, stack):
        self.service, self.workers = Service(alerts__warm_up="20m", http__token=TOKEN), []
        self.service.now = NOW
        for _ in range(2):
            server = stack.enter_context(
                Server(
                    settings_of(
                        http__listen="127.0.0.1:0", http__token=TOKEN, http__read_token=READ_TOKEN
                    )
                )
            )
            stepped = self.service.start(http__listen=server.settings.http.listen)
            server.start(stepped.worker)
            client = httpx.Client(base_url=server.url, auth=("", TOKEN), timeout=60)
            self.workers.append(
                SimpleNamespace(stepped=stepped, server=server, http=stack.enter_context(client))
            )
        self.service.settle()
        self.service.send(*sorted((r for g in GRAPHS for r in traffic(g)), key=lambda r: r["time"]))
        for graph in GRAPHS:
            self.service.flush(graph)
        self.workers.sort(key=lambda worker: worker.stepped.graphs() != GRAPHS[1:])
        self.owner, self.other = self.workers  # of the second graph
        assert [worker.stepped.graphs() for worker in self.workers] == [GRAPHS[1:], GRAPHS[:1]]
        self.alert = self.owner.http.get("/v1/alerts", params={"graph": GRAPHS[1]}).json()[
            "alerts"
        ][0]
        self.at = f"/v1/alerts/{self.alert['id']}"

    def command(self, *arguments):
        flags = ["--url", self.other.server.url, f"--set=http.token={TOKEN}"]
        result = CliRunner().invoke(app, [*arguments, *flags], catch_exceptions=False)
        self.service.settle()
        return result.stdout


def of_graph(route):
    return f"/v1/graphs/{quote(GRAPHS[1], safe='')}/{route}"


@pytest.fixture(autouse=True)
def owners_are_never_stale(monkeypatch):
    monkeypatch.setattr(ownership, "_FRESH_SECONDS", 0)


@pytest.fixture(scope="module")
def pair():
    with ExitStack() as stack:
        yield Pair(stack)


def test_either_worker_gives_the_same_answer(pair):
    paths = ["/v1/graphs", "/v1/alerts", pair.at, "/v1/alerts/unknown"]
    paths += [
        f"/dashboard/incident?id={pair.alert['id']}",
        f"/dashboard/graph?name={quote(GRAPHS[1])}",
    ]
    paths += map(
        of_graph, ["centrality?k=2", "centrality?k=x", "proximity?source=pc1", "watch", "mutes"]
    )
    for path in paths:
        first, second = (worker.http.get(path) for worker in pair.workers)
        assert (first.status_code, first.json()) == (second.status_code, second.json()), path
        assert first.status_code in (200, 404, 422)
    assert pair.other.http.get("/v1/graphs").json() == {"graphs": sorted(GRAPHS)}
    overview = pair.other.http.get("/dashboard/overview").json()
    assert [len(graph["firing"]) for graph in overview["graphs"]] == [2, 2]


def test_alerts_come_newest_first_in_pages_as_they_were_published(pair):
    listed, parameters = [], {"limit": 3, "status": "firing"}
    for is_last in (False, True):
        page = pair.other.http.get("/v1/alerts", params=parameters).json()
        listed += page["alerts"]
        parameters["after"] = page["next"]
        assert (page["next"] is None) == is_last
    published = sorted(pair.service.published("alerts"), key=lambda a: (a["time"], a["id"]))
    assert [{key: alert[key] for key in published[0]} for alert in listed] == published[::-1]
    assert pair.other.http.get("/v1/alerts?after=x").status_code == 422
    assert pair.other.http.get("/v1/alerts?status=resolved").json()["alerts"] == []


def test_alerts_are_filtered_across_workers_and_pages(pair):
    def listed(**filters):
        page = pair.other.http.get("/v1/alerts", params={"limit": 1, **filters}).json()
        rest = listed(**filters | {"after": page["next"]}) if page["next"] else []
        return sorted([(alert["graph"], alert["node"]) for alert in page["alerts"]] + rest)

    assert listed(node=HOSTILE, severity="critical") == sorted((g, HOSTILE) for g in GRAPHS)
    assert listed(node="pc-1", graph=GRAPHS[1]) == [(GRAPHS[1], "pc-1")]
    assert len(listed(severity="critical")) == 4
    assert listed(severity="warning") == listed(node="pc") == listed(node="") == []
    assert pair.other.http.get("/v1/alerts?severity=high").status_code == 422


def test_a_reader_stays_a_reader_when_forwarded(pair, monkeypatch):
    reader = ("", READ_TOKEN)
    for path in ("/v1/alerts", pair.at, of_graph("centrality"), "/dashboard/overview"):
        assert pair.other.http.get(path, auth=reader).json() == pair.owner.http.get(path).json()
    for worker in pair.workers:
        assert worker.http.post(of_graph("unwatch"), json={}, auth=reader).status_code == 403
    offered, parse = [], access._offered_token
    monkeypatch.setattr(access, "_offered_token", lambda h: offered.append(parse(h)) or parse(h))
    assert pair.other.http.get(of_graph("watch"), auth=reader).is_success
    assert TOKEN.encode() not in offered


def test_a_forwarded_action_is_logged_once_with_its_first_caller(pair, caplog):
    by_proxy = {"X-Forwarded-For": "192.0.2.7"}
    assert pair.other.http.post(of_graph("unwatch"), json={}, headers=by_proxy).status_code == 202
    [line] = [message for message in caplog.messages if message.startswith("Action")]
    assert "by 192.0.2.7 through 127.0.0.1, answered 202: POST /v1/graphs/a/" in line


def test_the_last_known_owner_is_asked_while_kafka_does_not_answer(pair, monkeypatch):
    assert pair.other.http.get(pair.at).is_success
    is_back = threading.Event()
    monkeypatch.setattr(ownership, "_PATIENCE_SECONDS", 0.01)
    ask = pair.service.log.group_offsets
    monkeypatch.setattr(pair.service.log, "group_offsets", lambda *of: is_back.wait() and ask(*of))
    try:
        assert pair.other.http.get(pair.at).is_success
    finally:
        is_back.set()


def test_a_forwarded_request_goes_no_further(pair):
    for path in (of_graph("centrality"), of_graph("mutes")):
        assert pair.other.http.get(path, headers={FORWARDED: "1"}).status_code == 503


def test_a_stranger_at_an_owners_address_gets_no_token(pair, monkeypatch):
    with a_receiver() as stranger:
        peers = dict.fromkeys((0, 1), stranger.url)
        monkeypatch.setattr(pair.other.stepped.worker, "peers", lambda: peers)
        response = pair.other.http.post(of_graph("watch"), json={})
        assert "not one of this group" in pair.other.http.get("/v1/graphs").json()["incomplete"][0]
    assert (response.status_code, response.json()["owner"]) == (421, peers[0])
    assert stranger.requests == []


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://proxy.test", "Sec-Fetch-Site": "same-origin"}, 404),
        ({"Origin": "http://graphs.test:81", "Host": "graphs.test:81"}, 404),
    ],
)
def test_no_other_site_can_act(pair, headers, status):
    assert (
        pair.other.http.post("/v1/alerts/none/acknowledge", headers=headers).status_code == status
    )


def test_acting_needs_the_token(pair):
    for path in (f"{pair.at}/acknowledge", f"{pair.at}/expected", of_graph("mutes")):
        assert pair.other.http.post(path, auth=None).status_code == 401
    assert pair.other.http.get("/peer/names", auth=None).status_code == 401


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        ({"pattern": "a"}, "either until, or a duration"),
        ({"nodes": "a", "duration": "1h"}, "nodes: Extra inputs"),
        ({"until": "2001-01-01T00:00:00Z"}, "already passed"),
        ({"duration": "400d"}, "within the next year"),
        ({"duration": "soon"}, "not a duration"),
        ({"pattern": "10.1.0.0/33", "duration": "1h"}, "network"),
    ],
)
def test_a_wrong_mute_is_refused(pair, body, detail):
    response = pair.other.http.post(of_graph("mutes"), json=body)
    assert (response.status_code, detail in response.json()["detail"]) == (422, True)


def test_what_is_done_through_one_worker_outlives_the_other():
    with ExitStack() as stack:
        pair = Pair(stack)
        http, graph = pair.other.http, ["--graph", GRAPHS[1]]
        with pytest.raises(GraphtideError, match="not expected, so there is nothing to undo"):
            pair.command("expected", "--undo", pair.alert["id"])
        pair.command("acknowledge", pair.alert["id"], "--by", "Ada", "--note", "first")
        said = pair.command("acknowledge", pair.alert["id"], "--by", HOSTILE, "--note", "looking")
        assert said == "Acknowledged, in place of Ada: first.\n"
        assert "reached 254 targets" in pair.command("expected", pair.alert["id"])
        http.post(of_graph("mutes"), json={"node": "a[1]", "duration": "1h"}).raise_for_status()
        for pattern in (" 10.1.0.0/16 ", "gone"):
            pair.command("mute", pattern, "--for", "2h", "--by", HOSTILE, *graph)
        for pattern in ("gone", "a[1]"):
            pair.command("unmute", pattern, *graph)
        paths = [pair.at, of_graph("mutes"), f"/dashboard/graph?name={quote(GRAPHS[1])}"]
        incident, mutes, _ = before = [http.get(path).json() for path in paths]
        assert (incident["acknowledged"]["by"], incident["status"]) == (HOSTILE, "resolved")
        assert [record["status"] for record in incident["records"]] == ["firing", "resolved"]
        assert [mute["pattern"] for mute in mutes["mutes"]] == ["10.1.0.0/16"]

        pair.owner.server.__exit__()
        pair.service.kill(pair.owner.stepped)
        for path in ("/v1/alerts", *paths):  # neither "none" nor "no such alert"
            assert http.get(path).status_code == 503
        assert http.get("/dashboard/overview").json()["incomplete"]
        assert len(http.get("/v1/alerts?partial=true").json()["alerts"]) == 2
        pair.service.settle()
        assert [http.get(path).json() for path in paths] == before

        [line] = pair.command("mutes", *graph).splitlines()
        assert (line.startswith("10.1.0.0/16 until 20"), line.isprintable()) == (True, True)
        assert json.loads(pair.command("mutes", "--json", *graph)) == mutes
        pair.command("acknowledge", "--undo", pair.alert["id"])
        assert http.get(pair.at).json()["acknowledged"] is None
