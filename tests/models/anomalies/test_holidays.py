"""On a declared day a quiet graph is no drop, and is not learnt. Step 0 is on 1 January 1970."""

from datetime import UTC, date, datetime, timedelta

import pytest

from graphtide.models.anomalies.seasons import Calendar, Days
from tests.support.monitoring import Watcher, edges_of, pages, scan, steady

TODAY = "1970-01-22"  # the first day after three weeks


@pytest.fixture(scope="module")
def three_weeks():
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    assert watcher.run(21 * 24, rate=200) == []
    return watcher


def hours(holidays, first, last):
    """The UTC hours that are covered, from the start of one day to that of another."""
    start, end = (
        int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()) // 3_600
        for day in (first, last)
    )
    return [hour - start for hour in range(start, end) if holidays.is_holiday(hour)]


@pytest.mark.parametrize(
    ("day", "zone", "covered"),
    [
        ("2025-11-02", "UTC", range(24, 48)),
        ("2025-11-02", "Asia/Tokyo", range(15, 39)),
        ("2025-11-02", "America/New_York", range(28, 53)),  # the clocks go back
        ("11-02", "Asia/Kolkata", range(18, 43)),  # any step that has a part in it
        ("2024-11-02", "UTC", ()),
        ("2025-11-01..2025-11-02", "UTC", range(48)),
    ],
)
def test_a_holiday_is_a_local_day(day, zone, covered):
    assert hours(Calendar(3_600, [day], zone), "2025-11-01", "2025-11-05") == list(covered)


@pytest.mark.parametrize("text", ["12-25", "12-24..01-02", "02-29", "02-27..02-29", "02-29..03-01"])
def test_the_latest_day_of_a_yearly_holiday_is_found_from_any_day(text):
    days, latest = Days.parse(text), None
    for day in (date(2096, 1, 1) + timedelta(n) for n in range(9 * 366)):
        latest = day if day in days else latest
        assert latest is None or days.last_by(day) == latest


def test_the_end_of_time_is_no_holiday():
    assert not Calendar(60, ["01-01..12-31"], "Pacific/Kiritimati").is_holiday(2**50)


@pytest.mark.parametrize("rate", [0, 20])
def test_a_quiet_holiday_raises_nothing_then_or_after(three_weeks, rate):
    def day(watcher):
        return watcher.run(72, rate=lambda step: rate if step < 22 * 24 else 200)

    assert pages(day(three_weeks.copy()))[0].kind == "drop"
    assert day(three_weeks.copy(holidays=(TODAY,))) == []


def test_nor_does_the_long_span_remember_it_in_a_slow_hour_after(three_weeks):
    watcher = three_weeks.copy(holidays=(f"{TODAY}..1970-01-24",))
    assert watcher.run(72, rate=5) + watcher.run(10, rate=200) + watcher.run(1, rate=115) == []


def test_a_graph_has_until_the_morning_to_come_back(three_weeks):
    watcher = three_weeks.copy(holidays=(TODAY,))
    assert watcher.run(24 + 8, rate=20) == []
    assert watcher.copy().run(24, rate=200) == []
    [alert] = watcher.run(1, rate=20)
    assert (alert.kind, alert.severity) == ("drop", "critical")


def test_one_that_is_back_is_watched_again_at_once(three_weeks):
    watcher = three_weeks.copy(holidays=(TODAY,))
    assert watcher.run(24, rate=20) + watcher.run(2, rate=200) == []
    assert [alert.kind for alert in pages(watcher.run(1, rate=20))] == ["drop"]


@pytest.mark.parametrize("rate", [0, 20])
def test_holidays_are_not_learnt_even_if_they_are_then_struck_from_the_list(three_weeks, rate):
    watcher = three_weeks.copy(holidays=(f"{TODAY}..1970-02-04",))
    assert watcher.run(14 * 24 + 9, rate=lambda step: rate if step < 35 * 24 else 200) == []
    [alert] = watcher.copy(holidays=()).run(1, rate=40)
    assert (alert.kind, alert.severity) == ("drop", "critical")
    assert alert.evidence["signals"][0]["usual"] > 160


def test_an_attack_on_a_holiday_pages(three_weeks):
    watcher = three_weeks.copy(holidays=(TODAY,))
    [alert] = watcher.run(12, rate=20) + watcher.run(1, scan("s3", 300), rate=20)
    assert (alert.kind, alert.severity) == ("fan_out", "critical")


def test_each_step_of_a_holiday_says_what_it_held_back(three_weeks):
    watcher = three_weeks.copy(holidays=(TODAY,))
    rates = [200] + [20] * 23 + [200] * 2
    busy, quiet, *_, after = (
        watcher.feed(edges_of(watcher.step, steady(watcher.step, rate))).suppressed
        for rate in rates
    )
    assert (busy, after) == ((("holiday", "", 0),), ())
    assert [(reason, size > 10) for reason, _, size in quiet] == [("holiday", True)]


def test_a_restore_at_any_hour_changes_nothing(three_weeks):
    straight, restored = (three_weeks.copy(holidays=(TODAY,)) for _ in range(2))
    fired = []
    for rate in [20] * 10 + [0] * 10 + [20] * 14:
        if rate:
            edges = edges_of(21 * 24 + len(fired), steady(len(fired), rate))
            restored = restored.copy()
            ours, theirs = straight.feed(edges), restored.feed(edges)
            assert (ours.changes, ours.suppressed) == (theirs.changes, theirs.suppressed)
        fired.append(bool(rate and ours.changes))
    assert fired.index(True) == 24 + 8
