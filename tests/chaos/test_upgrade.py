"""A worker of the last release stops, and this version carries on from its topics."""

import os
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.stream.log import Message, Topics, ensure_topic
from tests.chaos.audit import stored_weights
from tests.chaos.fleet import Fleet
from tests.support import workload
from tests.support.log import is_drained, published, read_all
from tests.support.programs import eventually, require_program

pytestmark = [pytest.mark.kafka, pytest.mark.long]

RELEASE = "6a4f81eb88a517357cf33d4ecbeb4874b55debc6"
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


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The options with which a process imports the release, beside this version's libraries."""
    directory = tmp_path_factory.mktemp("release")
    archive = directory / "release.tar"
    command = [require_program("git"), "archive", "--prefix=graphtide/", f"--output={archive}"]
    git = subprocess.run([*command, RELEASE], cwd=ROOT, capture_output=True, text=True)
    if git.returncode:
        pytest.skip(f"git does not have the release {RELEASE[:7]}: {git.stderr.strip()}")
    with tarfile.open(archive) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(directory)
    (directory / "graphtide" / "__init__.py").touch()  # or this version's modules would mix in
    options = {"cwd": directory, "env": os.environ | {"PYTHONPATH": str(directory)}}
    where = [sys.executable, "-c", "import graphtide.consumers.cli as cli; print(cli.__file__)"]
    assert subprocess.check_output(where, text=True, **options).startswith(str(directory))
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


@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_this_version_carries_on_from_the_release(release, kafka_log, tmp_path, ending):
    log, topics = kafka_log, Topics(kafka_log.settings)
    kafka = log.settings.model_dump(include={"bootstrap_servers", "prefix", "journal_partitions"})
    given = SETTINGS | {f"kafka__{name}": value for name, value in kafka.items()}
    ensure_topic(log, topics.edges)
    with closing(Fleet(given, tmp_path)) as fleet:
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

        send(log, range(13, MINUTES))
        with closing(log.writer()) as writer:
            for partition, value in map(workload.flush, GRAPHS):
                writer.send(Message(topics.edges, value, partition=partition))
            writer.flush()
        new = fleet.start()
        eventually(lambda: new.is_ready() and is_drained(log))
        fleet.stop(new)
        assert "Passing over a checkpoint" not in new.output.read_text()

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
