"""The page in a real browser, on the real pipeline and routes."""

import subprocess
from itertools import pairwise
from types import SimpleNamespace

import pytest
from selenium.webdriver import ActionChains, Keys

from graphtide.consumers.queries.catalog import QUERIES
from graphtide.consumers.tracking.events import (
    Cause,
    GraphAdvanced,
    Lag,
    Notice,
    NoticesChanged,
    StepClosed,
)
from graphtide.consumers.tracking.silence import SilenceWatch
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.consumers.web.dashboard.report import write_report
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.models.anomalies.report import Suppressed
from tests.consumers.web.dashboard.scenes import (
    GRAPH,
    MARKUP,
    QUICK_TO_ALERT,
    SCANNER,
    SHOWN,
    START,
    edges,
    link,
    serving,
)
from tests.support.alerts import an_alert
from tests.support.programs import require_program


@pytest.fixture(scope="module", params=["bipartite", "directed"])
def scene(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    changes = {"graph.kind": request.param, "proximity.watch": [{"node": SCANNER}]}
    with serving(QUICK_TO_ALERT | changes) as (server, stage):
        server.observe(stage.play(edges(), folder))
        write_report(stage.tracker, server.vitals, folder / "report.html", SCANNER)
        report = (folder / "report.html").as_uri()
        yield SimpleNamespace(live=f"{server.url}/", report=report, kind=request.param)


def a_step(minute, graph="default", **changes):
    fields = {"events": 9, "nodes": minute, "edges": 4, "score": 1.0, "accuracy": None} | changes
    return StepClosed(graph, minute * 60_000_000, open_incidents=0, seconds=0.0, **fields)


def answer(browser, label):
    browser.one("#incident .point")  # until it is drawn, the buttons move
    browser.press(label)
    browser.until(lambda: not browser.all("#answer[aria-busy]"))
    assert browser.texts("#answer .notice") == []
    return browser.texts("#answer .command")[0]


def hover(browser, chart, trace, point=0):
    script = """
        const [chart, trace] = [document.querySelector(arguments[0]), arguments[1]];
        const curveNumber = trace < 0 ? chart.data.length + trace : trace;
        Plotly.Fx.unhover(chart); // or a hover that follows another closely is put off
        Plotly.Fx.hover(chart, [{ curveNumber, pointNumber: arguments[2] }]);
        return chart.querySelector(".hovertext")?.textContent;"""
    return browser.until(lambda: browser.run(script, chart, trace, point))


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
    for chart, trace in [("#watched .chart", 0), ("#incident .chart", -1)]:
        assert SHOWN in hover(browser, chart, trace)
    assert SHOWN[:20] in hover(browser, "#scores", -1)
    assert SHOWN[:30] in hover(browser, "#incident .chart", -2)
    has_arrows = browser.run("return document.querySelector('#incident .chart').data[0].mode")
    assert ("markers" in has_arrows) == (scene.kind == "directed")
    assert browser.texts("#trail > *") == ([GRAPH] if page == "live" else [SHOWN, GRAPH])
    assert bool(browser.texts("#actions, #mutes, #search")) == (page == "live")
    assert browser.all(MARKUP) == []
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
    assert asked == set(QUERIES) - {"node", "search"}  # which have views of their own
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


def test_every_id_leads_to_its_node(browser, scene):
    def leads_to(node, side):
        browser.sees(node, "#node-head h2")
        browser.sees("Partners", "#node")
        badges = set(browser.texts("#node-head .badge")) - {"Watched"}
        assert badges == ({side} if scene.kind == "bipartite" else set())
        browser.driver.back()

    browser.open(scene.live)
    browser.follow("t0", "#evidence table")
    leads_to("t0", "Target")
    browser.follow(SHOWN, "#watched")
    leads_to(SHOWN, "Source")
    answer(browser, "Centrality")
    browser.follow("s11", "#answer")
    leads_to("s11", "Target")
    seed = browser.one("#incident .trace:last-child .point")
    browser.run("arguments[0].scrollIntoView({block: 'center'})", seed)
    ActionChains(browser.driver).move_to_element(seed).pause(0.2).click().perform()
    leads_to(SHOWN, "Source")
    assert browser.complaints() == []


@pytest.mark.parametrize("scene", ["bipartite"], indirect=True)
def test_a_report_lists_a_nodes_incidents_and_refuses_an_unknown_graph(browser, scene):
    browser.open(link(scene.report, graph=GRAPH, node="s11", side="target"))
    browser.sees("s11 was reached", "#node-incidents")
    assert browser.texts("#node .command")[0].endswith("--node target:s11")
    assert browser.texts("#node button") == []
    browser.driver.get(link(scene.report, graph="other"))
    browser.sees("There is no graph “other” in this report")
    assert browser.texts("#board") == []


def test_it_follows_a_service_from_empty_to_failed(browser):
    with serving() as (server, stage):
        browser.open(server.url)
        browser.sees("No edges yet")
        stage.note(GraphAdvanced("default", None, 12, 12, 0))
        server.observe([Lag("ingest", {0: 1_234})])
        browser.refresh()
        browser.sees("Waiting for the first step to close, with 12 edges")
        browser.sees("1,234", "#tile-lag")
        browser.sees("Warming up")
        stage.note(an_alert(graph=GRAPH))
        stage.tracker.graph(GRAPH).failure = SCANNER
        browser.refresh()
        browser.follow(GRAPH, "#graphs")
        browser.sees(f"until it is reset: {SHOWN}")
        browser.sees("reached 254 targets", "#incident")
        assert browser.texts("#connection") == ["Failed"]
        assert browser.complaints() == []
        browser.press("Centrality")
        browser.sees(f"No answer: {SHOWN}", "#answer")


def test_it_shows_notices_and_silence_for_as_long_as_they_last(browser, monkeypatch):
    rejected = Notice(Cause("rejected", subject="bad_id"), SCANNER, 1_200)
    late = [Notice(Cause("late_edges", graph), f"late in {graph}") for graph in "abcdefg"]
    evidence = {"signals": [], "edges": [], "nodes": [], "node_count": 0, "steps": 1}
    silence = an_alert(graph="g", kind="silence", node=None, side=None, evidence=evidence)
    with serving() as (server, stage):
        monkeypatch.setattr(SilenceWatch, "is_firing", True)
        stage.note(a_step(0, "g"), silence)
        server.observe([NoticesChanged([*late, rejected])])
        browser.open(server.url)
        browser.sees("Silence", "#incident")
        assert browser.texts("#connection") == ["Silent"]
        assert browser.texts(".notice")[1:] == [
            "late in g",
            f"{SHOWN} (1,200 so far)",
            *(f"late in {graph}" for graph in "abc"),
            "And 3 more notices about other graphs.",
        ]
        monkeypatch.undo()
        server.observe([NoticesChanged([])])
        stage.note(silence.model_copy(update={"status": "resolved"}))
        browser.refresh()
        browser.sees("Replayed", "#connection")
        assert browser.texts(".notice") == []
        assert browser.complaints() == []


def test_time_that_is_not_known_is_a_gap(browser):
    heights = "return document.querySelector(arguments[0]).data?.map((trace) => trace.y)"
    with serving() as (server, stage):
        stage.note(a_step(0), a_step(1), a_step(2, events=0, score=0.0), a_step(60), a_step(61))
        for second in (2, 4, 10, 12):
            server.vitals.clock = lambda second=second: server.vitals.started + second
            server.observe([Lag("ingest", {0: 7})])
        server.vitals.clock = lambda: server.vitals.started + 14
        browser.open(server.url)
        line, shade, *_ = browser.until(lambda: browser.run(heights, "#scores"))
        assert line == [1, 1, None, None, 1, 1]
        assert shade == [0, 1, 1, 0, None, None, 0, 1, 1, 0]
        assert browser.run(heights, "#tile-lag .spark")[0] == [7, 7, None, None, 7, 7]


def test_a_spike_that_raised_no_alert_says_why(browser):
    with serving() as (server, stage):
        stage.note(
            a_step(0, learning=True),
            a_step(1, score=30.0, suppressed=(Suppressed("routine", SCANNER, 30.0),)),
            a_step(2, score=20.0, suppressed=(Suppressed("expected", "backup", 20.0),)),
            a_step(3, events=900, suppressed=(Suppressed("muted", "", 900),)),
        )
        browser.open(server.url)
        browser.sees("Why no alert: 3 periods")
        assert browser.texts("#scores .textpoint") == ["Routine", "Expected", "Muted"]
        reasons = ["Warm-up", "Routine", "Expected: no alert, as backup", "the graph was muted"]
        for step, reason in enumerate(reasons):
            assert reason in hover(browser, "#scores", 0, step)
        browser.one("#excuses summary").click()
        assert browser.texts("#excuses a") == ["backup", SHOWN]
        assert (browser.all(MARKUP), browser.complaints()) == ([], [])


def test_it_names_the_detectors_that_warm_up_while_the_others_watch(browser):
    with serving() as (server, stage):
        stage.note(a_step(0, warming=("spread", "paths")))
        browser.open(server.url)
        browser.sees("until warmed up: spread, paths.", "#graph-notices")
        stage.note(a_step(1))
        browser.refresh()
        browser.until(lambda: not browser.one("#graph-notices").text)


def test_a_chain_shows_its_hops_in_order(browser, tmp_path):
    hosts = ["w3", SCANNER, "w9", "w1", "w20", "w7"]
    hops = [
        {"graph": GRAPH, "source": source, "target": target, "time": START + 60 * 35}
        for source, target in pairwise(hosts)
    ]
    changes = QUICK_TO_ALERT | {"graph.kind": "directed", "alerts.detectors": ["paths"]}
    with serving(changes) as (server, stage):
        stage.play([*edges(range(36)), *hops], tmp_path)
        browser.open(server.url)
        browser.sees(f"w3 → {SHOWN} → w9", "#incident .summary")
        cells = [host.replace(SCANNER, SHOWN) for hop in pairwise(hosts) for host in hop]
        assert "\n".join(cells) in "\n".join(browser.texts("#incident td"))
        assert (browser.all(MARKUP), browser.complaints()) == ([], [])


def test_a_zoom_outlasts_new_steps(browser):
    span = "return document.querySelector('#scores').layout.xaxis.range"
    with serving() as (server, stage):
        stage.note(*map(a_step, range(100)))
        browser.open(server.url)
        area = browser.one("#scores .nsewdrag")
        ActionChains(browser.driver).drag_and_drop_by_offset(area, 200, 0).perform()
        browser.sees("Show all")
        zoomed = browser.run(span)
        stage.note(*map(a_step, range(100, 200)))
        browser.refresh()
        browser.sees("199", "#tile-size")
        assert browser.run(span) == zoomed
        browser.one("#unzoom").click()
        browser.until(lambda: browser.run(span)[1] == "1970-01-01 03:19")


def test_it_says_when_the_connection_is_lost_and_recovers(browser):
    with serving() as (server, stage):
        stage.note(a_step(0, "g"), an_alert(graph="g", summary="before"))
        browser.open(link(server.url, graph="g"))
        browser.sees("before", "#incident")
    browser.refresh()
    browser.sees("No connection")
    assert browser.texts("#incident .summary") == ["before"]
    assert "firing when last seen" in browser.texts("#incident .byline")[0]
    with serving({"http.listen": server.settings.http.listen}) as (server, stage):
        stage.note(a_step(0, "g"), an_alert(graph="g", summary="after"))
        browser.refresh()
        browser.sees("after", "#incident")
        assert (browser.texts("#connection"), browser.texts(".notice")) == (["Replayed"], [])


def test_it_works_behind_a_token(browser):
    with serving({"http.token": "s3cret"}) as (server, stage):
        stage.note(an_alert())
        browser.open(server.url.replace("//", "//anyone:s3cret@"))
        browser.one("#alert-list li").click()
        browser.press("Acknowledge", "#actions")
        browser.submit()
        browser.sees("Acknowledged", "#incident")
        browser.sees("reached 254 targets", "#incident")
        assert browser.complaints() == []


def test_a_report_of_nothing_says_so(browser, tmp_path):
    write_report(Tracker(), Vitals(), tmp_path / "report.html", "empty.csv")
    browser.open((tmp_path / "report.html").as_uri())
    browser.sees("The input held no edge")
    assert browser.complaints() == []
