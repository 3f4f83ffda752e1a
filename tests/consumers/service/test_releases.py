"""Beside a worker with other formats. tests/chaos/test_upgrade.py runs the real releases."""

import pytest

from graphtide.consumers.service.reset import reset_graph
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.consumers.service.worker import Worker
from graphtide.stream.errors import GraphtideError
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import NOW, Service, edge, settings_of


def beside(group, formats):
    service = Service()
    worker = service.start()
    service.send(edge("a", "b", NOW - 600))
    service.flush()
    service.stop(worker)
    topics = service.topics
    return service, service.log.join(getattr(topics, group), topics.journal, 1, formats)


@pytest.mark.parametrize(
    ("group", "formats", "named"),
    [("ingest_group", "", "older formats"), ("tracker_group", "journal-9", "journal-9")],
)
def test_a_worker_writes_nothing_until_the_other_release_has_stopped(group, formats, named):
    service, other = beside(group, formats)
    log, topics = service.log, service.topics

    def written():
        return [log.ends(topic) for topic in (topics.journal, topics.state, topics.checkpoints)]

    before = written()
    with working(log, is_awaited=False, proximity__top_k=7) as (worker, _):
        eventually(lambda: named in worker.unready())
        assert (worker.unready(for_rollout=True), worker.unhealthy()) == (None, None)
        with pytest.raises(GraphtideError, match="another release"):
            reset_graph(log, "default")
        assert written() == before
        other.close()
        eventually(lambda: worker.unready() is None)
        assert read_setup(log).settings["proximity"]["top_k"] == 7


def test_bad_settings_are_refused_before_a_rollout_stops_the_old_workers():
    service, _ = beside("ingest_group", "")
    with pytest.raises(GraphtideError, match=r"graph\.step"):
        Worker(settings_of(graph__step="5m"), service.log, lambda events: None)


def test_a_waiting_worker_can_be_stopped():
    service, _ = beside("ingest_group", "")
    with working(service.log, is_awaited=False) as (worker, _):
        eventually(lambda: "another release" in worker.unready())
    assert service.log.group_size(service.topics.tracker_group) == 0
