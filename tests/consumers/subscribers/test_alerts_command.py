"""`graphtide alerts` as a process, on real Kafka."""

import json
import subprocess
import time

import pytest

from graphtide.consumers.cli.alerts import alerts
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Topics
from graphtide.stream.records import Alert
from tests.support.alerts import HOSTILE, an_alert, publish
from tests.support.programs import eventually, running
from tests.support.receiver import SECRET
from tests.support.service import GRAPHTIDE, environment_for

COMMAND = [*GRAPHTIDE, "alerts"]


@pytest.fixture
def environment(kafka_settings, receiver):
    return environment_for(kafka_settings) | {"HOOK": receiver.url, "KEY": f"Bearer {SECRET}"}


def output_of(environment, *flags):
    command = [*COMMAND, "--until-end", *flags]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.kafka
def test_it_prints_lines_or_json(kafka_log, environment):
    hostile = an_alert(graph="x", severity="critical", summary=HOSTILE)
    publish(kafka_log, an_alert(graph="x"), hostile, an_alert(severity="critical"))
    lines = output_of(environment)
    assert [line.split()[2] for line in lines] == ["WARNING", "CRITICAL", "CRITICAL"]
    assert " years ago)" in lines[0]
    [document] = output_of(environment, "--json", "--graph=x", "--severity=critical")
    assert Alert.model_validate(json.loads(document)) == hostile
    assert all(line.isprintable() for line in [*lines, document])
    publish(kafka_log, an_alert(id="new", time=time.time()))
    [line] = output_of(environment, "--max-age=1h")
    assert line.endswith("reaches 3  (new)")


@pytest.mark.kafka
def test_labels_are_printed_and_select_alerts(kafka_log, environment, receiver):
    labels = [{"site": "eu", "team": "db"}, {"team": "db"}, {"site": "eu", "team": "web"}]
    labels += [{"site": "eu"}]
    publish(kafka_log, *(an_alert(id=str(n), labels=own) for n, own in enumerate(labels)))
    lines = output_of(environment, "--label=team=db", "--label=team=web", "--label=site=eu")
    assert [line.partition("ago) ")[2] for line in lines] == [
        "[site=eu, team=db]  (0)",
        "[site=eu, team=web]  (2)",
    ]
    for label in ("team=db", "team="):  # each has a group of its own
        output_of(environment, "--webhook=env:HOOK", f"--label={label}")
    assert [body["labels"] for body in receiver.accepted] == [*labels[:2], labels[3]]


@pytest.mark.kafka
def test_a_forwarder_waits_out_an_outage_and_ends_on_sigterm(
    kafka_log, environment, receiver, tmp_path
):
    flags = ["--webhook=env:HOOK", "--header=Authorization: env:KEY"]
    topic, output = Topics(kafka_log.settings).alerts, tmp_path / "output"
    publish(kafka_log, an_alert(id="before"))
    with running([*COMMAND, *flags], output, env=environment) as process:
        group = eventually(lambda: output.read_text().partition("group ")[2]).split(".\n")[0]
        publish(kafka_log, an_alert(id="first"))
        eventually(lambda: receiver.accepted)
        receiver.status = 503
        publish(kafka_log, an_alert(id="second"))
        eventually(lambda: len(receiver.requests) >= 3)
        assert kafka_log.group_size(group) == 1
    assert process.returncode == 0
    assert kafka_log.group_size(group) == 0
    assert kafka_log.group_offsets(group, topic)[0].offset == 2
    assert "answered 503 Service Unavailable; trying again" in output.read_text()
    assert SECRET not in output.read_text()

    receiver.status = 200
    output_of(environment, *flags)
    assert [body["id"] for body in receiver.accepted] == ["first", "second"]
    assert receiver.requests[-1]["Authorization"] == f"Bearer {SECRET}"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"webhook": "http://127.0.0.1", "as_json": True}, "choose one of"),
        ({"header": ["A: b"]}, "need a URL"),
        ({"slack": "env:NO_SUCH_VARIABLE"}, "NO_SUCH_VARIABLE is not set"),
        ({"slack": f"env:http://127.0.0.1/{SECRET}"}, "name of a variable"),
        ({"webhook": "http://127.0.0.1", "header": [f"Bearer {SECRET}"]}, "Name: value"),
        ({"webhook": "http://127.0.0.1", "header": [f"A: {SECRET}\nB: c"]}, "Name: value"),
    ],
)
def test_mistaken_flags_are_named_before_it_connects(flags, cause):
    with pytest.raises(GraphtideError, match=cause) as raised:
        alerts(assignments=["kafka.bootstrap_servers=127.0.0.1:0"], **flags)
    assert SECRET not in str(raised.value)
