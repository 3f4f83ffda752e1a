import pytest

from graphtide.consumers.settings import load_settings
from graphtide.consumers.settings.loading import parse_assignments
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.errors import GraphtideError

TOML = '[graph]\nstep = "5m"\nkind = "directed"\n\n[proximity]\nwatch = [{ node = "Zoë" }]\n'


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "graphtide.toml"
    path.write_text(TOML, "utf-8")
    return path


def test_the_environment_overrides_the_file_and_flags_override_both(config, monkeypatch):
    monkeypatch.setenv("GRAPHTIDE_GRAPH__STEP", "10m")
    monkeypatch.setenv("GRAPHTIDE_PROXIMITY__TOP_K", "3")
    monkeypatch.setenv("GRAPHTIDE_PROXIMITY__PAIRS", '[{"source": "007", "target": 7}]')
    settings = load_settings(config, parse_assignments(["proximity.top_k=4"]))
    assert (settings.graph.kind, settings.graph.step) == ("directed", 600_000_000)
    assert settings.proximity.top_k == 4
    assert [(pair.source, pair.target) for pair in settings.proximity.pairs] == [("007", "7")]


def test_the_variables_that_kubernetes_adds_for_a_service_are_no_settings(monkeypatch):
    expected = load_settings()
    monkeypatch.setenv("GRAPHTIDE_PORT", "tcp://127.0.0.1:8080")
    monkeypatch.setenv("GRAPHTIDE_KAFKA_SERVICE_HOST", "127.0.0.1")
    assert load_settings() == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(config, encoding):
    expected = load_settings(config)
    config.write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    assert load_settings(config) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[graph]\nstpe = "1m"', "unknown setting graph.stpe; did you mean graph.step?"),
        ("[graph]\ndamping = 0.9", "did you mean proximity.damping?"),
        ('step = "1m"', "did you mean graph.step?"),
        ("[snapshot]", "did you mean snapshots?"),
        ("[graph]\nstep = 60", "graph.step: 60 is not a duration"),
        ('[graph]\nstep = "1M"', "graph.step: '1M' is not a duration"),
        ('[graph]\nstep = "7m"\nwindow = "1d"', "window (1d) must be a whole number of steps (7m)"),
        ("[proximity]\ndamping = 1", "proximity.damping: input should be less than 1"),
        ('[http]\nlisten = "8080"', "http.listen: '8080' is not host:port"),
        ("graph = 3", "setting graph: expected a table"),
        ("[graphs.a.graph]\nstpe = 1", "graphs.a.graph.stpe; did you mean graphs.a.graph.step?"),
        ('[graphs."a.b"]\nstep = "1m"', 'did you mean graphs."a.b".graph.step?'),
        ("[graphs.a.alert]", "did you mean graphs.a.alerts?"),
        ("[graphs.a.limits]", "graphs.a.limits: [limits] is the same for every graph"),
        ('[graphs]\nstep = "1m"', "as in graphs.NAME.graph.step"),
        ("[graphs.a]\ngraph = 3", "graphs.a.graph: expected a table"),
        ("[graphs.a.proximity]\ndamping = 1", "graphs.a.proximity.damping: input should be less"),
        (
            '[graphs."*".graph]\nwindow = "1h"\n[graphs."a*".graph]\nstep = "7m"',
            "setting graphs.a*.graph: window (1h) must be a whole number of steps (7m)",
        ),
        ("[graph", "is not valid TOML"),
        ("# caf\udce9", "line 1: not UTF-8"),
    ],
)
def test_a_mistake_gives_one_line_that_names_it(config, text, message):
    config.write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(GraphtideError) as raised:
        load_settings(config)
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("name", ["GRAPHTIDE_GRAPH__STPE", "GRAPHTIDE_GRAF__STEP"])
def test_a_misspelt_variable_is_an_error_too(monkeypatch, name):
    monkeypatch.setenv(name, "1m")
    with pytest.raises(GraphtideError, match=r"did you mean graph\.step"):
        load_settings()


def test_settings_survive_the_journal_and_leave_secrets_out_of_it(config):
    settings = load_settings(config, {"http.token": "hunter2", "graph.lateness": "1.5ms"})
    stored = TrackingSettings.model_validate(settings.journaled())
    assert all(value == getattr(settings, name) for name, value in stored)
    assert "hunter2" not in f"{settings.journaled()} {settings!r}"


@pytest.mark.parametrize(("step", "window"), [("1m", "1d"), ("7m", "1442m"), ("1w", "1w")])
def test_the_default_window_suits_any_step(step, window):
    assert load_settings(None, {"graph.step": step}).journaled()["graph"]["window"] == window


def test_a_wrong_step_does_not_blame_the_default_window():
    with pytest.raises(GraphtideError) as raised:
        load_settings(None, {"graph.step": "soon"})
    assert "window" not in str(raised.value)


def test_choices_and_units_are_read_in_any_case_but_ids_are_not():
    def written(kind, step, protocol, side):
        watch = [{"node": "Target", "side": side}]
        named = {"graph.kind": kind, "graph.step": step, "kafka.security_protocol": protocol}
        return load_settings(None, named | {"proximity.watch": watch})

    loose = written("Directed", "1H 30 mins", "ssl", "TARGET")
    assert loose == written("directed", "90m", "SSL", "target")
    assert loose.proximity.watch[0].node == "Target"
