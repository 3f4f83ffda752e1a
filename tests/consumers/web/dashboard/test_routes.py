import json
import math
import re

import httpx
import pytest

from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.web.dashboard.report import write_report
from graphtide.consumers.web.dashboard.vitals import Vitals
from tests.consumers.web.dashboard.scenes import serving
from tests.support.alerts import HOSTILE, an_alert


@pytest.fixture(scope="module")
def served():
    evidence = {"edges": [{"source": HOSTILE, "target": "</script><!--", "weight": 2}]}
    with serving({"alerts.mute": ["backup-*"]}) as (server, stage):
        stage.note(an_alert(graph="a/b?c", node=HOSTILE, evidence=evidence))
        with httpx.Client(base_url=server.url) as client:
            yield client, stage


@pytest.fixture
def client(served):
    return served[0]


@pytest.fixture
def stage(served):
    yield served[1]
    served[1].is_handing_over = False


def test_the_page_has_a_strict_policy_and_only_relative_links(client):
    page = client.get("/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe" not in policy
    links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text)
    assert "static/plotly.min.js" in links
    for link in links:
        assert link.startswith("static/")
        assert client.get(link).status_code == 200


def test_an_asset_is_compressed_on_request_and_not_sent_twice(client):
    packed = client.get("/static/main.js")
    plain = client.get("/static/main.js", headers={"Accept-Encoding": "identity"})
    assert packed.headers["content-encoding"] == "gzip"
    assert "content-encoding" not in plain.headers
    assert packed.text == plain.text
    again = client.get("/static/main.js", headers={"If-None-Match": packed.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize(
    "path",
    [
        "/static/..%2Froutes.py",
        "/dashboard/graph?name=x",
        "/dashboard/vitals?graph=x",
        "/dashboard/incident?id=x",
    ],
)
def test_what_is_not_there_is_a_404(client, path):
    assert client.get(path).status_code == 404


def test_the_routes_are_not_public(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert [path for path in paths if path.startswith(("/dashboard", "/static"))] == []


def test_a_handover_is_not_taken_for_an_absence(client, stage):
    stage.is_handing_over = True
    assert client.get("/dashboard/overview").json()["incomplete"]
    for path in ["graph?name=x", "vitals?graph=x", "incident?id=a1"]:
        assert client.get(f"/dashboard/{path}").status_code == 503


def test_a_graph_tells_what_its_settings_mute(client):
    view = client.get("/dashboard/graph", params={"name": "a/b?c"}).json()
    assert view["always_muted"] == ["backup-*"]


def test_an_alert_with_no_subgraph_gets_its_heaviest_edges_drawn(client):
    found = client.get("/dashboard/incident", params={"id": "a1"}).json()
    [(title, drawing)] = found["drawings"].items()
    assert title == "Heaviest edges"
    assert [(node["node"], node["query"]) for node in drawing["nodes"]] == [
        (HOSTILE, True),
        ("</script><!--", False),
    ]


def test_a_score_that_json_cannot_hold_does_not_break_the_page(client, stage):
    stage.note(StepClosed("g", 0, 1, 2, 1, math.inf, math.nan, 0, 0.0))
    view = client.get("/dashboard/graph?name=g").json()
    assert (view["steps"]["score"], view["accuracy"]) == ([None], None)


def test_a_large_subgraph_is_refused(client):
    edges = [{"source": "a", "target": str(i)} for i in range(1_001)]
    response = client.post("/dashboard/drawing", json={"bipartite": False, "edges": edges})
    assert response.status_code == 422


def test_the_reports_data_cannot_leave_its_element(stage, tmp_path):
    write_report(stage.tracker, Vitals(), tmp_path / "report.html", "</title>\\1\udcff")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    embedded = re.search(r'id="report">(.*?)</script>', text, re.DOTALL)[1]
    assert "<" not in embedded
    assert json.loads(embedded)["graphs"][0]["incidents"][0]["node"] == HOSTILE
    assert "<title>&lt;/title&gt;\\1? · graphtide</title>" in text
