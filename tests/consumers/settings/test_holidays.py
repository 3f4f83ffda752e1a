"""Holidays and their zone, from each place that settings come from."""

import pytest

from graphtide.consumers.settings import load_settings
from graphtide.consumers.settings.loading import parse_assignments
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.errors import GraphtideError


def from_flags(*flags):
    return load_settings(None, parse_assignments(flags))


def test_a_file_gives_holidays_to_all_graphs_or_to_one_and_they_pass_the_journal(tmp_path):
    (path := tmp_path / "graphtide.toml").write_text(
        '[alerts]\nholidays = [2025-11-27, "12-24..01-02"]\nholiday_timezone = "America/New_York"\n'
        '[graphs.tokyo.alerts]\nholidays = [2025-05-05]\nholiday_timezone = "Asia/Tokyo"\n'
    )
    settings = TrackingSettings.model_validate(load_settings(path).journaled())
    general, own = (settings.for_graph(name).alerts for name in ("other", "tokyo"))
    assert general.holidays == ("2025-11-27", "12-24..01-02")
    assert general.holiday_timezone == "America/New_York"
    assert (own.holidays, own.holiday_timezone) == (("2025-05-05",), "Asia/Tokyo")


def test_so_do_the_environment_and_flags(monkeypatch):
    monkeypatch.setenv("GRAPHTIDE_ALERTS__HOLIDAYS", '["12-25"]')
    monkeypatch.setenv("GRAPHTIDE_GRAPHS__EU__ALERTS__HOLIDAYS", '["05-01"]')
    settings = from_flags("graphs.us.alerts.holidays=[2025-07-04]")
    found = [settings.for_graph(name).alerts.holidays for name in ("other", "eu", "us")]
    assert found == [("12-25",), ("05-01",), ("2025-07-04",)]


@pytest.mark.parametrize(
    ("flag", "error"),
    [
        ('holidays=["12-25", "Easter"]', "holidays[1]: 'Easter' is not a date such as"),
        ('holidays=["25-12"]', "there is no day '25-12'; the month comes before the day"),
        ('holidays=["2025-02-29"]', "there is no day '2025-02-29'"),
        ('holidays=["2025-12-26..2025-12-24"]', "ends before it begins"),
        ('holidays=["12-26..12-24"]', "runs over New Year for more than half a year"),
        ('holidays=["2025-12-24..12-26"]', "has a year at one end only"),
        ("holidays=[2025-12-24T10:00:00]", "is not a date"),
        ("holidays=[20251224]", "is not a date"),
        ("holidays=12-25", "expected a list"),
        ("holiday_timezone=america/new york", "did you mean 'America/New_York'?"),
        ("holiday_timezone=localtime", "is not a time zone"),
    ],
)
@pytest.mark.parametrize("section", ["alerts", "graphs.eu.alerts"])
def test_a_mistake_is_named(section, flag, error):
    with pytest.raises(GraphtideError) as raised:
        from_flags(f"{section}.{flag}")
    assert str(raised.value).startswith(f"setting {section}.holiday")
    assert error in str(raised.value)
