from itertools import permutations

import pytest

from graphtide.consumers.settings import load_settings
from graphtide.consumers.settings.loading import parse_assignments
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.settings.base import format_duration


def assigned(*assignments, path=None):
    return load_settings(path, parse_assignments(assignments))


def step_and_window(settings, graph):
    """As a tracker sees them, after the journal."""
    shape = TrackingSettings.model_validate(settings.journaled()).for_graph(graph).graph
    return format_duration(shape.step), format_duration(shape.window)


def test_a_name_beats_a_longer_pattern_beats_a_shorter_one_key_by_key_in_any_order():
    entries = [
        "graphs.*.proximity={top_k=1, damping=0.1, degrees='fixed'}",
        "graphs.eu-[a-z]*.proximity={top_k=2, damping=0.2}",
        "graphs.eu-web*.proximity={top_k=3, damping=0.3}",
        "graphs.eu-web.proximity.top_k=4",
    ]
    for order in permutations(entries):
        settings = assigned("proximity.core_memory=7", *order)
        found = [settings.for_graph(name).proximity for name in ("EU-web", "eu-db", "eu-web")]
        assert [(own.top_k, own.damping) for own in found] == [(1, 0.1), (2, 0.2), (4, 0.3)]
        assert {(own.degrees, own.core_memory) for own in found} == {("fixed", 7)}


def test_only_a_window_that_nobody_set_follows_the_step():
    entry = "graphs.slow.graph.step=1w"
    assert step_and_window(assigned(entry), "slow") == ("1w", "1w")
    assert step_and_window(assigned(entry), "other") == ("1m", "1d")
    assert step_and_window(assigned(entry, "graph.window=2w"), "slow") == ("1w", "2w")


def test_patterns_that_meet_in_a_name_cannot_make_its_settings_unsound():
    settings = assigned("graphs.eu-*.graph.step=7m", "graphs.*-web.graph.window=1h")
    assert step_and_window(settings, "eu-web") == ("7m", "63m")


def test_the_file_variables_and_flags_each_add_to_an_entry(tmp_path, monkeypatch):
    path = tmp_path / "graphtide.toml"
    path.write_text('[graphs.logins]\ngraph = { kind = "directed", step = "5m" }')
    monkeypatch.setenv("GRAPHTIDE_GRAPHS", '{"Eu.*": {"graph": {"step": "2m"}}}')
    monkeypatch.setenv("GRAPHTIDE_GRAPHS__LOGINS__GRAPH__STEP", "10m")
    monkeypatch.setenv("GRAPHTIDE_GRAPHS__LOGINS__ALERTS__MUTE", '["backup-*"]')
    monkeypatch.setenv("GRAPHTIDE_GRAPHS__LOGINS__PROXIMITY__TOP_K", "3")
    flags = 'graphs.logins={graph={window="1h"}}', 'graphs."Eu.*".graph.window=4m'
    settings = assigned(*flags, path=path)
    own = settings.for_graph("logins")
    assert (own.graph.kind, own.alerts.mute, own.proximity.top_k) == ("directed", ("backup-*",), 3)
    assert step_and_window(settings, "logins") == ("10m", "1h")
    assert step_and_window(settings, "Eu.web") == ("2m", "4m")


@pytest.mark.parametrize("token", ["{a=b", "{}", 'a="b'])
def test_a_secret_is_not_taken_for_a_table(token):
    assert assigned(f"http.token={token}").http.token.get_secret_value() == token
