"""A worker that starts with other settings than the stored ones, or with none."""

import pytest

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Topics
from tests.support.command import graphtide
from tests.support.log import published, write
from tests.support.programs import eventually, free_port
from tests.support.service import a_service, environment_for, working
from tests.support.stepping import edge, encoded, settings_of
from tests.support.tracking import table

PAST = 1_700_000_040
MONTH = {"graph__window": "30d", "proximity__watch": [{"node": "s0"}], "alerts__mute": ["scan*"]}


def edges_after(log, days, snapshots):
    """An edge for each of those days, a flush, and the graph's size then."""
    records = [edge(f"s{day}", "t", PAST + 86_400 * day) for day in days]
    write(log, Topics(log.settings).edges, map(encoded, [*records, {"op": "flush"}]))
    return published(log, "snapshots", snapshots)[-1]["edges"]


def test_a_start_that_would_lose_edges_is_refused_until_that_is_allowed(log, caplog):
    settings = MONTH | {"snapshots__every": "5000w"}
    shorter = settings_of(**settings | {"graph__window": "2d"})
    with working(log, **settings):
        assert edges_after(log, range(10), 1) == 10
        with pytest.raises(
            GraphtideError, match=r'"30d" to "1d".*"s0".*"scan\*".*run --allow-loss'
        ):
            prepare(log, settings_of())
        with pytest.raises(GraphtideError, match=r"\"2d\" drops .* 'default'.*run --allow-loss"):
            prepare(log, shorter)
        assert edges_after(log, [10], 2) == 11
        assert "changed the settings" not in caplog.text

        prepare(log, shorter, allow_loss=True)
        assert edges_after(log, [11], 3) == 2
        for who in ("This", "Another"):
            line = f'{who} worker has changed the settings: graph.window from "30d" to "2d"\n'
            eventually(lambda line=line: line in caplog.text)


def test_a_worker_that_tracks_nothing_logs_each_change_too(log, caplog):
    prepare(log, settings_of(proximity__top_k=1))
    with working(log, worker__stages="ingest", proximity__top_k=2):
        for top_k in (3, 2):
            prepare(log, settings_of(proximity__top_k=top_k))
        eventually(lambda: caplog.text.count("Another worker") >= 2)
    heard = [line for line in caplog.messages if line.startswith("Another worker")]
    assert [line.partition("top_k ")[2] for line in heard] == ["from 2 to 3", "from 3 to 2"]


@pytest.mark.kafka
def test_the_command_names_the_flag_and_takes_it(kafka_log, tmp_path):
    prepare(kafka_log, settings_of(**MONTH))
    listen, environment = f"--listen=127.0.0.1:{free_port()}", environment_for(kafka_log.settings)
    refused = graphtide("run", listen, check=False, env=environment)
    assert (refused.returncode, "`graphtide run --allow-loss`" in refused.stderr) == (1, True)
    with a_service(kafka_log.settings, tmp_path / "log", "--allow-loss"):
        assert read_setup(kafka_log).settings == settings_of().journaled()


def test_a_resumed_replay_loses_nothing_in_silence(tmp_path, caplog):
    replay, state = Replay(settings_of(**MONTH)), tmp_path / "state"
    list(replay.feed([Decoded({"default": table([("a", "b", PAST)])})]))
    replay.save(state)
    shorter = settings_of(**MONTH | {"graph__window": "1w"})
    for settings in (settings_of(), shorter):
        with pytest.raises(GraphtideError, match=r'"30d" to .*`graphtide replay --allow-loss`'):
            Replay.resume(state, settings)
    Replay.resume(state, shorter, allow_loss=True)
    assert 'graph.window from "30d" to "1w"' in caplog.text


def test_a_worker_without_the_mapping_is_refused_and_a_new_mapping_is_logged(log, caplog):
    mapped = {"input__source": "caller", "input__target": "callee"}
    with working(log, **mapped):
        with pytest.raises(
            GraphtideError, match=r'input.source from "caller" to unset.*allow-loss'
        ):
            prepare(log, settings_of())
        assert prepare(log, settings_of(worker__stages="tracker")).mapping["source"] == "caller"
        prepare(log, settings_of(**mapped | {"input__target": "peer"}))
        line = 'worker has changed the settings: input.target from "callee" to "peer"\n'
        eventually(lambda: f"This {line}" in caplog.text and f"Another {line}" in caplog.text)
    assert prepare(log, settings_of(), allow_loss=True).mapping == {}
