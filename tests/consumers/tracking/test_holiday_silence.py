"""A graph that is silent on a declared holiday, live and in a replay."""

from datetime import UTC, datetime

import pytest

from tests.support.tracking import Driven

STEP, HOUR, DAY = 600, 3_600, 86_400
WEDNESDAY = int(datetime(2027, 1, 20, tzinfo=UTC).timestamp())
THURSDAY = WEDNESDAY + DAY
SETTINGS = {
    "graph__step": "10m",
    "graph__idle_after": "10m",
    "snapshots__every": "30d",
    "alerts__detectors": ["silence"],
}


def always(time):
    return True


def office(time):
    moment = datetime.fromtimestamp(time, UTC)
    return moment.weekday() < 5 and 9 <= moment.hour < 18


def never(time):
    return False


def backfill(driven, start, end, awake):
    driven.wall = end
    driven.send(*[("a", "x", time) for time in range(start, end, STEP) if awake(time)])


def live_until(driven, end, awake):
    while driven.wall < end:
        if awake(driven.wall):
            driven.send(("a", "x", driven.wall))
        driven.wait(STEP, beat=STEP // 2)


def on_the_eve(awake, holidays=("2027-01-20",)):
    driven = Driven(**SETTINGS, alerts__holidays=holidays)
    backfill(driven, WEDNESDAY - 23 * DAY, WEDNESDAY - 12 * HOUR, awake)
    live_until(driven, WEDNESDAY, awake)
    driven.events.clear()
    return driven


def severities(driven):
    return [alert.severity for alert in driven.alerts()]


@pytest.mark.parametrize(("holidays", "raised"), [((), ["critical"]), (("01-20",), [])])
def test_an_office_may_be_as_silent_as_at_the_weekend(holidays, raised):
    driven = on_the_eve(office, holidays)
    live_until(driven, THURSDAY, never)
    assert driven.tracker.graph("default").engine.is_overdue, "the dashboard shows it as silent"
    live_until(driven, THURSDAY + DAY, office)
    assert severities(driven) == raised


def test_it_pages_if_it_does_not_open_the_day_after():
    driven = on_the_eve(office)
    live_until(driven, THURSDAY + 9 * HOUR, never)
    assert severities(driven) == []
    live_until(driven, THURSDAY + 11 * HOUR + STEP, never)
    assert severities(driven) == ["critical"]


def test_a_long_holiday_teaches_it_neither_to_sleep_by_day_nor_to_wake_at_night():
    driven = on_the_eve(office, ["01-20..02-03"])
    live_until(driven, THURSDAY + 14 * DAY, never)
    live_until(driven, THURSDAY + 14 * DAY + 10 * HOUR, office)
    driven.configure(**SETTINGS)
    driven.restart()
    live_until(driven, THURSDAY + 15 * DAY + 12 * HOUR, office)
    assert severities(driven) == []
    live_until(driven, THURSDAY + 15 * DAY + 13 * HOUR + STEP, never)
    assert severities(driven) == ["critical"]


def test_a_graph_that_is_never_silent_warns_and_pages_only_on_the_morning_after():
    driven = on_the_eve(always)
    live_until(driven, WEDNESDAY + 2 * HOUR, never)
    [warning] = driven.alerts()
    assert (warning.severity, "declared holiday" in warning.summary) == ("warning", True)
    driven.restart()
    live_until(driven, THURSDAY + 8 * HOUR, never)
    assert driven.alerts() == [warning]
    live_until(driven, THURSDAY + 11 * HOUR, never)
    [_, page] = driven.alerts()
    assert (page.id, page.severity, page.score > warning.score) == (warning.id, "critical", True)
    live_until(driven, THURSDAY + 12 * HOUR, always)
    assert [alert.id for alert in driven.alerts("resolved")] == [warning.id]


def test_once_it_is_back_a_new_silence_pages_in_the_night():
    driven = on_the_eve(always)
    live_until(driven, THURSDAY, never)
    live_until(driven, THURSDAY + 3 * HOUR, always)
    live_until(driven, THURSDAY + 4 * HOUR + STEP, never)
    assert severities(driven) == ["warning", "critical"]


def test_but_not_while_edges_only_trickle():
    driven = on_the_eve(always)
    live_until(driven, THURSDAY + 7 * HOUR, lambda time: time % (90 * 60) == 0)
    live_until(driven, THURSDAY + 12 * HOUR, always)
    assert set(severities(driven)) == {"warning"}


def test_a_warning_pages_once_its_holiday_is_withdrawn():
    driven = on_the_eve(always)
    live_until(driven, WEDNESDAY + 2 * HOUR, never)
    driven.configure(**SETTINGS)
    driven.wait(STEP, beat=STEP // 2)
    assert severities(driven) == ["warning", "critical"]


@pytest.mark.parametrize(("holidays", "raised"), [((), ["warning"]), (("01-20",), [])])
def test_in_a_replay_the_gap_of_an_office_on_holiday_is_no_news(holidays, raised):
    driven = Driven(**SETTINGS, alerts__holidays=holidays)
    backfill(driven, WEDNESDAY - 23 * DAY, WEDNESDAY - 12 * HOUR, office)
    driven.events.clear()
    backfill(driven, WEDNESDAY - 12 * HOUR, WEDNESDAY, office)
    backfill(driven, THURSDAY, THURSDAY + DAY, office)
    assert severities(driven) == raised


def test_a_holiday_shows_as_one_period_however_few_steps_close():
    driven = on_the_eve(always)
    live_until(driven, THURSDAY + HOUR, lambda time: time % HOUR == 0)
    [span] = driven.tracker.graph("default").incident_history.view()["steps"]["excused"]
    assert (span["reason"], span["first"]) == ("holiday", WEDNESDAY * 1_000)
    assert span["last"] == (THURSDAY - HOUR) * 1_000
