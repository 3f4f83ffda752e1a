"""The page in a real browser, on the real pipeline and routes."""

import json
import random
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from graphtide.consumers.queries.catalog import QUERIES
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.events import (
    Cause,
    GraphAdvanced,
    GraphFailed,
    Lag,
    Notice,
    NoticesChanged,
    StepClosed,
)
from graphtide.consumers.web.dashboard.history import History
from graphtide.consumers.web.dashboard.report import write_report
from graphtide.consumers.web.server import Server
from graphtide.stream.files import read_edges
from tests.support.alerts import an_alert
from tests.support.browser import chromium
from tests.support.programs import require_program

# Markup for the page, for Plotly's labels and templates, and for a shell, then how it should look.
SCANNER = "<b>&lt;%{x}</script><img src=x>'\"$(echo)!\\\x1b\u202e."
SHOWN = "<b>&lt;%{x}</script><img src=x>'\"$(echo)!\\\\x1b\\u202e."
GRAPH = "a/<i>b</i> 'c'?#%2F"
START = 1_700_000_040
REFRESH = "document.dispatchEvent(new Event('visibilitychange'))"  # rather than wait for the poll


def edges():
    """Teams that call their own servers, then a scan, and later a flood."""
    noise = random.Random(0)
    for minute in range(90):
        pairs = [(f"w{w}", f"s{w % 3}{noise.randrange(3)}") for w in noise.choices(range(24), k=25)]
        pairs.append((SCANNER, "s00"))
        if minute == 40:
            pairs += [(f"bot{i}", "s11") for i in range(300)]
        if minute == 85:
            pairs += [(SCANNER, f"t{i}") for i in range(300)]
        for source, target in pairs:
            yield {"graph": GRAPH, "source": source, "target": target, "time": START + 60 * minute}


@contextmanager
def serving(changes=None, history=None):
    settings = load_settings(None, {"http.listen": "127.0.0.1:0", **(changes or {})})
    replay = Replay(settings)
    with Server(settings, history) as server:
        server.start(replay)
        yield server, replay


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module", params=["bipartite", "directed"])
def scene(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    file = folder / "edges.jsonl"
    file.write_text("".join(json.dumps(edge) + "\n" for edge in edges()))
    changes = {
        "graph.kind": request.param,
        "alerts.warm_up": "30m",
        "alerts.detectors": ["fan"],
        "snapshots.every": "10m",
        "proximity.watch": [{"node": SCANNER}],
    }
    with serving(changes) as (server, replay):
        chunks = read_edges(file, server.settings.input, server.settings.limits, now=2**60)
        server.observe([*replay.feed(chunks), *replay.finish()])
        write_report(server.history, folder / "report.html", SCANNER)
        report = (folder / "report.html").as_uri()
        yield SimpleNamespace(live=f"{server.url}/", report=report, kind=request.param)


@pytest.fixture(autouse=True)
def _no_page_outlives_its_server(browser):
    yield
    browser.driver.get("about:blank")


def answer(browser, label):
    browser.one("#incident .point")  # until it is drawn, the buttons move
    browser.press(label)
    browser.until(lambda: not browser.all("#answer[aria-busy]"))
    assert browser.texts("#answer .notice") == []
    return browser.texts("#answer .command")[0]


def hover(browser, chart, trace):
    script = """
        const [chart, trace] = [document.querySelector(arguments[0]), arguments[1]];
        const curveNumber = trace < 0 ? chart.data.length + trace : trace;
        Plotly.Fx.hover(chart, [{ curveNumber, pointNumber: 0 }]);
        return chart.querySelector(".hovertext")?.textContent;"""
    return browser.until(lambda: browser.run(script, chart, trace))


@pytest.mark.parametrize("page", ["live", "report"])
def test_it_renders_from_its_own_host_and_ids_stay_text(browser, scene, page):
    url = getattr(scene, page)
    browser.open(url)
    browser.sees(f"{SHOWN} reached 301 targets", "#incident .summary")
    assert browser.texts("#alert-list .headline")[1].startswith("Fan in")
    assert len(browser.all("#scores .point")) == 2
    assert browser.texts("#watched .legend bdi") == [SHOWN]
    assert len(browser.texts("#central .legend li")) == 8
    assert SHOWN[:15] + "…" in browser.texts("#incident .textpoint")
    for chart, trace in [("#scores", -1), ("#watched .chart", 0), ("#incident .chart", -1)]:
        assert SHOWN in hover(browser, chart, trace)
    assert SHOWN[:30] in hover(browser, "#incident .chart", -2)
    has_arrows = browser.run("return document.querySelector('#incident .chart').data[0].mode")
    assert ("markers" in has_arrows) == (scene.kind == "directed")
    assert browser.texts("#title") == [GRAPH if page == "live" else SHOWN]
    assert browser.all("body img, body b, body script, body a") == []
    browser.press("Heaviest edges", "#incident")
    assert "t0" in browser.texts("#incident .textpoint")
    assert browser.complaints() == []
    assert {request[: len(url)] for request in browser.requests()} == {url}


def test_every_query_has_a_button_that_works(browser, scene):
    browser.open(scene.live)
    asked, drawn = set(), set()
    for label in browser.until(lambda: browser.texts("#queries button")):
        name = answer(browser, label).split()[2]
        asked.add(name)
        assert browser.texts("#answer td, #answer dd"), label
        if browser.all("#answer .drawing .point"):
            drawn.add(name)
        if name == "anomalies":
            assert {"Score", "Fan"} <= set(browser.texts("#answer dt"))
        if name == "centerpiece":
            assert SHOWN in browser.texts("#answer td")
    assert asked == set(QUERIES)
    assert {"centerpiece", "audit"} <= drawn
    assert browser.complaints() == []


@pytest.mark.parametrize("scene", ["bipartite"], indirect=True)
def test_a_report_gives_a_command_that_a_shell_reads_back(browser, scene):
    browser.open(scene.report)
    command = answer(browser, "Proximity")
    assert command.isprintable()
    shell = [require_program("bash"), "-c", f"printf '%s\\0' {command}"]
    words = subprocess.run(shell, capture_output=True, check=True).stdout.decode().split("\0")
    node = f"source:{SCANNER}"
    assert words == ["graphtide", "query", "proximity", "--graph", GRAPH, "--source", node, ""]


@pytest.mark.parametrize("scene", ["bipartite"], indirect=True)
def test_keys_and_marks_choose_an_alert_and_the_link_keeps_it(browser, scene):
    browser.open(scene.live)
    browser.sees("301 targets", "#incident")
    browser.one("#alert-list").send_keys(Keys.ARROW_DOWN)
    browser.sees("s11 was reached", "#incident")
    browser.open(browser.driver.current_url)
    browser.sees("s11 was reached", "#incident")
    ActionChains(browser.driver).move_to_element(browser.one("#scores .point")).pause(
        0.2
    ).click().perform()
    browser.sees("301 targets", "#incident")
    browser.press("Firing", "#alert-filter")
    assert len(browser.all("#alert-list li")) == 1


@pytest.mark.parametrize("scene", ["bipartite"], indirect=True)
def test_a_phone_in_the_dark_needs_no_sideways_scroll(browser, scene):
    browser.open(scene.live, width=360, scheme="dark")
    answer(browser, "Center-piece")
    assert browser.run("return document.documentElement.scrollWidth") == 360
    ink = "return document.querySelector('#scores').data[0].line.color"
    dark = browser.run(ink)
    browser.prefer("light")
    browser.until(lambda: browser.run(ink) != dark)


def test_it_follows_a_service_from_empty_to_failed(browser):
    with serving() as (server, _):
        browser.open(server.url)
        browser.sees("No edges yet")
        server.observe([GraphAdvanced("default", None, 12, 12, 0), Lag("ingest", {0: 1_234})])
        browser.sees("Waiting for the first step to close, with 12 edges")
        browser.sees("1,234", "#tile-lag")
        server.observe([StepClosed("default", 0, 12, 5, 4, 0.0, None, 0, 0.0, learning=True)])
        browser.sees("Warming up")
        server.observe([an_alert(graph=GRAPH), GraphFailed(GRAPH, SCANNER)])
        browser.sees("Graph", "#picker:not([hidden])")
        Select(browser.one("#graphs")).select_by_visible_text(f"{GRAPH} (1 firing)")
        browser.sees(f"until it is reset: {SHOWN}")
        browser.sees("reached 254 targets", "#incident")
        assert browser.complaints() == []
        browser.press("Centrality")
        browser.sees("No answer: there is no graph", "#answer")


def test_it_shows_notices_and_silence_for_as_long_as_they_last(browser):
    rejected = Notice(Cause("rejected", subject="bad_id"), SCANNER, 1_200)
    late = [Notice(Cause("late_edges", graph), f"late in {graph}") for graph in "abcdefg"]
    evidence = {"signals": [], "edges": [], "nodes": [], "node_count": 0, "steps": 1}
    silence = an_alert(graph="g", kind="silence", node=None, side=None, evidence=evidence)
    with serving() as (server, _):
        server.observe([NoticesChanged([*late, rejected]), silence])
        browser.open(server.url)
        browser.sees("Silence", "#incident")
        assert browser.texts("#connection") == ["Silent"]
        assert browser.texts(".notice")[1:] == [
            "late in g",
            f"{SHOWN} (1,200 so far)",
            *(f"late in {graph}" for graph in "abc"),
            "And 3 more notices about other graphs.",
        ]
        server.observe([NoticesChanged([]), silence.model_copy(update={"status": "resolved"})])
        browser.run(REFRESH)
        browser.sees("Live", "#connection")
        assert browser.texts(".notice") == []
        server.observe([GraphAdvanced("g", 0, 0, 0, 0, silent=True)])
        browser.run(REFRESH)
        browser.sees("Silent", "#connection")
        assert browser.complaints() == []


def test_a_zoom_outlasts_new_steps(browser):
    def steps(minutes):
        return [StepClosed("default", m * 60_000_000, 9, m, 4, 1.0, None, 0, 0.0) for m in minutes]

    span = "return document.querySelector('#scores').layout.xaxis.range"
    with serving() as (server, _):
        server.observe(steps(range(100)))
        browser.open(server.url)
        area = browser.one("#scores .nsewdrag")
        ActionChains(browser.driver).drag_and_drop_by_offset(area, 200, 0).perform()
        browser.sees("Show all")
        zoomed = browser.run(span)
        server.observe(steps(range(100, 200)))
        browser.sees("199", "#tile-size")
        assert browser.run(span) == zoomed
        browser.one("#unzoom").click()
        browser.until(lambda: browser.run(span)[1] == "1970-01-01 03:19")


def test_it_says_when_the_connection_is_lost_and_recovers(browser):
    with serving() as (server, _):
        server.observe([an_alert(graph="g", summary="before")])
        browser.open(f"{server.url}/#{urlencode({'graph': 'g'})}")
        browser.sees("before", "#incident")
    browser.sees("No connection")
    assert browser.texts("#incident .summary") == ["before"]
    with serving({"http.listen": server.settings.http.listen}) as (server, _):
        server.observe([an_alert(graph="g", summary="after")])
        browser.sees("after", "#incident")
        assert (browser.texts("#connection"), browser.texts(".notice")) == (["Live"], [])


def test_it_works_behind_a_token(browser):
    with serving({"http.token": "s3cret"}) as (server, _):
        server.observe([an_alert()])
        browser.open(server.url.replace("//", "//anyone:s3cret@"))
        browser.one("#alert-list li").click()
        browser.sees("reached 254 targets", "#incident")
        assert browser.complaints() == []


def test_a_report_of_nothing_says_so(browser, tmp_path):
    write_report(History(), tmp_path / "report.html", "empty.csv")
    browser.open((tmp_path / "report.html").as_uri())
    browser.sees("The input held no edge")
    assert browser.complaints() == []
