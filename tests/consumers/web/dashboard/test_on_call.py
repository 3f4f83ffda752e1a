"""The overview, links, actions and nodes, in a real browser."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
from selenium.webdriver import Keys

from graphtide.consumers.tracking.events import (
    Cause,
    IncidentGrew,
    Notice,
    NoticesChanged,
    StepClosed,
)
from tests.consumers.web.dashboard.scenes import (
    GRAPH,
    MARKUP,
    QUICK_TO_ALERT,
    SCANNER,
    SHOWN,
    edges,
    link,
    serving,
)
from tests.support.alerts import an_alert


@pytest.fixture
def scan(tmp_path):
    """A graph in which a scan is firing."""
    with serving(QUICK_TO_ALERT | {"graph.window": "30m"}) as (server, stage):
        stage.play(edges(), tmp_path)
        [alert] = httpx.get(f"{server.url}/v1/alerts?status=firing").json()["alerts"]
        address = link(server.url, graph=GRAPH, alert=alert["id"])
        yield SimpleNamespace(server=server, stage=stage, url=server.url, link=address)


def a_quiet_step(graph):
    return StepClosed(graph, 0, 1, 2, 1, 0.0, None, 0, 0.0)


def test_the_first_view_has_all_that_is_firing_and_each_graphs_health(browser):
    with serving() as (server, stage):
        stage.note(*(a_quiet_step(f"g{n:02}") for n in range(60)))
        stage.note(
            an_alert(id="mild", graph="g59", summary="mild"),
            an_alert(id="over", graph="g01", summary="over", status="resolved"),
            an_alert(id="grave", graph=GRAPH, summary=SCANNER, severity="critical"),
        )
        browser.open(server.url)
        assert browser.texts("#firing .alert > .note") == [SHOWN, "mild"]
        assert browser.texts("#health-filter button") == ["All 61", "Learning 1", "Replayed 60"]
        assert browser.texts("#graphs a")[:3] == [GRAPH, "g59", "g00"]
        assert len(browser.texts("#graphs li")) == 50
        browser.one("#more-graphs").click()
        assert len(browser.texts("#graphs li")) == 61
        browser.one("#graph-filter").send_keys("G58")
        assert browser.texts("#graphs a") == ["g58"]
        browser.follow(SHOWN, "#firing")
        browser.sees(SHOWN, "#incident")
        browser.follow("All graphs", "#trail")
        browser.sees("2 in all")
        assert (browser.all(MARKUP), browser.complaints()) == ([], [])


def test_a_handover_is_never_shown_as_calm(browser):
    with serving() as (server, stage):
        stage.note(a_quiet_step("calm"), an_alert(graph="busy"))
        browser.open(link(server.url, graph="calm"))
        browser.sees("Nothing unusual so far")
        stage.is_handing_over = True
        browser.refresh()
        browser.sees("This graph cannot be asked just now")
        assert browser.texts("#tile-incidents .figure") == ["–"]
        assert browser.texts("#headline") == ["What is firing is not known just now."]
        browser.follow("All graphs", "#trail")
        browser.sees("As last seen", "#firing")
        assert browser.texts("#graphs .health") == ["Unknown", "Unknown"]
        browser.open(server.url)
        browser.sees("What is firing is not known just now")
        assert browser.texts("#welcome") == []


def test_a_link_shows_its_alert_and_actions_with_no_scrolling(browser):
    with serving() as (server, stage):
        stage.note(*(an_alert(id=f"a{n}", graph=GRAPH, severity="critical") for n in range(20)))
        stage.note(an_alert(id=SCANNER, graph=GRAPH, node="n" * 999, summary="linked " * 300))
        server.observe([NoticesChanged([Notice(Cause("rejected"), "much was rejected " * 50)])])
        for width, height in [(360, 560), (1280, 640)]:
            browser.open(link(server.url, graph=GRAPH, alert=SCANNER), width, height)
            browser.sees("linked", "#incident .summary")
            assert browser.is_on_screen("#incident .summary")
            assert browser.is_on_screen("#actions")
            assert browser.run("return document.documentElement.scrollWidth") == width


def test_a_link_to_what_is_unknown_says_so(browser, scan):
    browser.open(link(scan.url, graph=SCANNER))
    browser.sees(f"There is no graph “{SHOWN}”")
    assert browser.texts("#board") == []
    browser.driver.get(link(scan.url, graph=GRAPH, alert=SCANNER))
    browser.sees(f"This graph has no alert “{SHOWN}”")
    assert browser.texts("#incident .summary, #actions") == []
    browser.driver.get(link(scan.url, graph=GRAPH, node="s111"))
    browser.sees("This graph has no node “s111”")
    browser.follow("s11", "#node-head")
    browser.sees("Partners")
    assert browser.all(MARKUP) == []


def test_an_alert_is_acknowledged_and_expected_and_both_are_undone(browser, scan):
    browser.open(scan.link)
    browser.press("Acknowledge", "#actions")
    browser.submit(by=SCANNER, note="<b>mine</b>")
    browser.sees(f"Acknowledged by {SHOWN}", "#alert-list")
    browser.open(scan.link)
    browser.sees("<b>mine</b>", "#incident .signature")
    browser.press("Unacknowledge", "#actions")
    browser.until(lambda: not browser.all(".signature"))
    assert browser.driver.switch_to.active_element.text == "Acknowledge"
    [incident] = (
        i
        for i in scan.stage.tracker.graph(GRAPH).incident_history.incidents.by_id
        if i in scan.link
    )
    scan.stage.note(IncidentGrew(GRAPH, incident, 99, "it reached <b>9,000</b>"))
    browser.sees("It grew: it reached <b>9,000</b>", "#incident")
    browser.press("Mark as expected", "#actions")
    browser.sees("three times this: “it reached <b>9,000</b>”", "dialog")
    browser.submit()
    browser.sees(f"Marked as expected by {SHOWN}", "#incident")  # the name was remembered
    browser.sees("resolved", "#incident .byline")
    browser.press("Undo expected", "#actions")
    browser.until(lambda: not browser.all(".signature"))
    assert (browser.all(MARKUP), browser.complaints()) == ([], [])


def test_mutes_are_made_refused_listed_and_ended(browser, scan):
    browser.open(scan.link)
    browser.press("Mute…", "#actions")
    browser.submit(duration="4h")
    browser.sees(SHOWN, "#mute-list")
    browser.sees("Ended: Muted until", "#incident")
    browser.sees("resolved", "#incident .byline")

    until = datetime.now(UTC) + timedelta(days=3)
    browser.press("Mute…", "#actions")
    browser.submit(scope="pattern", pattern="10.1.0.0/99", duration="until")
    browser.sees("Refused: ", "dialog")
    browser.submit(pattern="10.1.0.0/16", until=f"{until:%Y-%m-%dT%H:%M}")
    browser.sees(f"10.1.0.0/16 until {until.day} ", "#mute-list")
    browser.sees(f"{until:%Y, %H:%M} UTC", "#mute-list")

    browser.press("Mute…", "#actions")
    browser.submit(scope="graph")
    browser.sees("This graph is muted")
    browser.press("End", "#mute-list")
    browser.until(lambda: browser.texts("#mute-list strong") == ["10.1.0.0/16", "The whole graph"])
    scan.stage.is_handing_over = True
    browser.press("End", "#mute-list")
    browser.sees("Refused: ", "#outcome")
    assert browser.all(MARKUP) == []


def test_a_node_is_found_looked_at_watched_and_muted(browser, scan):
    browser.open(scan.url, width=360)
    browser.one("#search:not([hidden]) input").send_keys("</SCRIPT>")
    browser.sees(SHOWN, "#found")
    browser.one("#search-text").send_keys(Keys.ENTER)
    browser.sees("Sends to 301 nodes", "#node-partners")
    assert browser.texts("#node-partners td")[:3] == ["s00", "30", "14 Nov 2023, 22:14"]
    browser.sees("its usual high is", "#node-activity")
    browser.sees("among sources", "#node-nearest")
    assert "s00" in browser.texts("#node-nearest a")
    assert browser.run("return document.documentElement.scrollWidth") == 360
    browser.press("Watch", "#node-actions")
    browser.press("Unwatch", "#node-actions")
    browser.one("#node-actions [value='Watch']")
    browser.press("Mute…", "#node-actions")
    browser.submit()
    browser.sees("End", "#node-head")
    browser.follow("reached 301 targets", "#node-incidents")
    browser.sees("reached 301 targets", "#incident")
    assert (browser.all(MARKUP), browser.complaints()) == ([], [])


def test_an_alert_and_its_node_can_be_read_after_their_edges_have_left(browser, scan, tmp_path):
    scan.stage.play(edges(range(90, 130)), tmp_path)
    browser.open(scan.link)
    browser.sees("Heaviest edges", "#evidence")
    assert browser.one("#evidence .drawing .point")
    browser.sees("2 records", "#evidence")
    browser.press("Proximity")
    browser.sees("has left the graph's window", "#answer")
    browser.follow(SHOWN, "#headline")
    browser.sees("no edge in the graph's window", "#node-head")
    browser.sees("reached 301 targets", "#node-incidents")
