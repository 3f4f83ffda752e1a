"""This version carries on from the topics of each release, and never works beside one."""

import os
import signal
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from graphtide.consumers.service.releases import FORMATS
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.stream.log import Message, Topics, ensure_topic
from tests.chaos.audit import stored_weights
from tests.chaos.fleet import Fleet
from tests.support import workload
from tests.support.command import GRAPHTIDE
from tests.support.log import is_drained, published, read_all
from tests.support.programs import eventually, require_program

pytestmark = [pytest.mark.kafka, pytest.mark.long]

RELEASES = "6a4f81eb88a517357cf33d4ecbeb4874b55debc6", "ed6fb6b9a59b028f33ed7c43a33a0f9f2c7ebb5d"
ROOT = Path(__file__).parents[2]
GRAPHS = ["busy", "slow"]  # on different journal partitions
MINUTES = 45  # long enough for the incidents to resolve
SCANS = 6, 20  # the minutes with one: for the release, and for this version
SETTINGS = {
    "graph__aggregation": "global",  # so the final graphs account for every edge
    "graph__idle_after": "1w",  # so every edge is on time, however long the gap
    "alerts__warm_up": "3m",
    "snapshots__every": "1m",
    "worker__session_timeout": "3s",
}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda commit: commit[:7])
def release(request, tmp_path_factory):
    """The options with which a process imports the release, beside this version's libraries."""
    directory = tmp_path_factory.mktemp("release")
    archive = directory / "release.tar"
    command = [require_program("git"), "archive", "--prefix=graphtide/", f"--output={archive}"]
    git = subprocess.run([*command, request.param], cwd=ROOT, capture_output=True, text=True)
    if git.returncode:
        pytest.skip(f"git does not have the release {request.param[:7]}: {git.stderr.strip()}")
    with tarfile.open(archive) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(directory)
    (directory / "graphtide" / "__init__.py").touch()  # or this version's modules would mix in
    options = {"cwd": directory, "env": os.environ | {"PYTHONPATH": str(directory)}}
    where = [sys.executable, "-c", "import graphtide.consumers.cli as cli; print(cli.__file__)"]
    assert subprocess.check_output(where, text=True, **options).startswith(str(directory))
    subprocess.run([*GRAPHTIDE, "compile"], capture_output=True, **options)  # the first has none
    return options


def send(log, minutes):
    with closing(log.writer()) as writer:
        for minute in minutes:
            for graph in GRAPHS:
                scan = 60 * (minute in SCANS)
                for partition, value in workload.minute_of(graph, minute, 3, edges=20, scan=scan):
                    writer.send(Message(Topics(log.settings).edges, value, partition=partition))
        writer.flush()


def bookmarks(log):
    topics = Topics(log.settings)
    return [*map(Bookmark.of, log.group_offsets(topics.tracker_group, topics.journal).values())]


def fleet_for(log, directory):
    kafka = log.settings.model_dump(include={"bootstrap_servers", "prefix", "journal_partitions"})
    ensure_topic(log, Topics(log.settings).edges)
    given = SETTINGS | {f"kafka__{name}": value for name, value in kafka.items()}
    return closing(Fleet(given, directory))


@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_this_version_carries_on_from_the_release(release, kafka_log, tmp_path, ending):
    log = kafka_log
    with fleet_for(log, tmp_path) as fleet:
        # It leaves checkpoints, open steps and, if it is killed, a journal that goes beyond them.
        send(log, range(5))
        old = fleet.start(**release)
        eventually(lambda: old.is_ready() and is_drained(log))
        fleet.stop(old)
        old = fleet.start(**release)
        send(log, range(5, 12))
        eventually(lambda: old.is_ready() and is_drained(log))
        alerts_before = published(log, "alerts")
        send(log, [12])
        (fleet.stop if ending == "SIGTERM" else fleet.kill)(old)
        assert [len(mark.checkpoints) for mark in bookmarks(log)] == [1 + (ending == "SIGTERM")] * 2

        carry_on(log, fleet, fleet.start, range(13, MINUTES))
    assert_undisturbed(log, alerts_before)


def test_a_rolling_upgrade_loses_and_stalls_nothing(release, kafka_log, tmp_path):
    log = kafka_log
    with fleet_for(log, tmp_path) as fleet:
        send(log, range(5))
        first, second = fleet.start(**release), fleet.start(**release)
        eventually(lambda: first.is_ready() and second.is_ready() and is_drained(log))
        stored = read_setup(log)

        # Kubernetes stops an old worker only once the new one passes this probe.
        new = fleet.start("--set=proximity.top_k=7")
        eventually(lambda: new.ask("/readyz?rollout=true").is_success, ignoring=httpx.HTTPError)
        assert not new.is_ready()
        assert new.ask("/healthz").is_success
        assert "workers of another release are running" in new.state()
        assert "workers of another release are running" in new.output.read_text()
        fleet.stop(first)
        send(log, range(5, 13))
        eventually(lambda: second.is_ready() and is_drained(log))
        assert (new.is_ready(), read_setup(log)) == (False, stored)
        assert "reset" not in second.output.read_text()
        alerts_before = published(log, "alerts")

        # One that was frozen until it was expelled cannot get back in.
        second.process.send_signal(signal.SIGSTOP)
        eventually(new.is_ready)
        assert read_setup(log).settings["proximity"]["top_k"] == 7
        second.process.send_signal(signal.SIGCONT)
        time.sleep(5)
        assert log.group_protocols(Topics(log.settings).tracker_group) == {FORMATS}
        # Nor can one that is started again.
        again = fleet.start(**release)
        assert again.process.wait(120) == 1
        assert again.output.read_text().strip().endswith("that needs a newer graphtide")
        carry_on(log, fleet, lambda: new, range(13, MINUTES))
    assert_undisturbed(log, alerts_before)


def carry_on(log, fleet, start, minutes):
    send(log, minutes)
    with closing(log.writer()) as writer:
        for partition, value in map(workload.flush, GRAPHS):
            writer.send(Message(Topics(log.settings).edges, value, partition=partition))
        writer.flush()
    new = start()
    eventually(lambda: new.is_ready() and is_drained(log))
    fleet.stop(new)
    assert "Passing over a checkpoint" not in new.output.read_text()


def assert_undisturbed(log, alerts_before):
    topics = Topics(log.settings)
    rejected = published(log, "rejected")
    assert stored_weights(log) == workload.weights_owed(read_all(log, topics.edges), rejected)
    for graph in GRAPHS:
        times = [s["time"] for s in published(log, "snapshots") if s["graph"] == graph]
        assert (len(times), times) == (MINUTES, sorted(set(times)))
    alerts = published(log, "alerts")
    assert len({(a["id"], a["status"], a["severity"]) for a in alerts}) == len(alerts)
    opened = [{a["id"] for a in run if a["status"] == "firing"} for run in (alerts_before, alerts)]
    assert set() < opened[0] < opened[1]
    assert opened[0] <= {alert["id"] for alert in alerts if alert["status"] == "resolved"}
    fired = {a["id"]: (a["severity"], a["kind"]) for a in alerts if a["status"] == "firing"}
    ended = {a["id"]: (a["severity"], a["kind"]) for a in alerts if a["status"] == "resolved"}
    assert ended.items() <= fired.items()
