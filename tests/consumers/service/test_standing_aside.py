"""A worker that cannot reach one broker. `make chaos` cuts real ones off."""

import math

import pytest

from graphtide.consumers.service import standing_aside
from graphtide.consumers.service.standing_aside import StandingAside
from tests.support.stepping import NOW, Service, edge


class CutOff:
    """A worker that is no longer stepped, but stays in its groups."""

    def __init__(self, monkeypatch):
        self.faults = {"broker-2:9092": "broker 2 cannot be reached"}
        monkeypatch.setattr(standing_aside, "_unreachable", lambda _: self.faults)
        self.service = Service()
        self.worker = self.service.start()
        self.service.workers.clear()
        self.watch = StandingAside(self.service.log, self.service.clock)

    def members_after(self, seconds, failed_ago=0):
        for _ in range(seconds):
            self.watch.look(dict.fromkeys(self.worker.stages, failed_ago))
            self.service.wait(1)
        for stage in self.worker.stages:
            stage._committer._member.lease()  # a member in memory joins when it is next asked
        topics = self.service.topics
        return set(map(self.service.log.group_size, (topics.ingest_group, topics.tracker_group)))


@pytest.fixture
def cut_off(monkeypatch):
    return CutOff(monkeypatch)


def test_the_others_take_over_until_the_broker_is_reached_again(cut_off):
    service = cut_off.service
    service.start()
    service.send(edge("a", "b", NOW - 600), {"op": "flush"})
    assert cut_off.members_after(9) == {2}  # the broker may be dead, and about to be replaced
    assert not service.published("snapshots")
    assert cut_off.members_after(3) == {1}
    assert service.published("snapshots")
    assert cut_off.members_after(60, failed_ago=math.inf) == {1}
    assert "broker 2" in cut_off.watch.reason
    cut_off.faults = {}
    assert cut_off.members_after(1) == {2}
    assert cut_off.watch.reason is None


def test_the_last_worker_stays_or_comes_back(cut_off):
    assert cut_off.members_after(15) == {1}
    other = cut_off.service.start()
    assert cut_off.members_after(1) == {1}
    cut_off.service.kill(other)
    assert cut_off.members_after(1) == {1}
    assert cut_off.watch.reason is None


def test_a_worker_that_does_not_need_the_broker_stays(cut_off):
    cut_off.service.start()
    assert cut_off.members_after(30, failed_ago=math.inf) == {2}
