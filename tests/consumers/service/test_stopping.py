"""A stop that cannot leave a last checkpoint says so."""

import threading
from concurrent.futures import ThreadPoolExecutor

from graphtide.consumers.service import worker as module
from graphtide.consumers.service.tracker.stage import TrackerStage
from graphtide.stream.log import MemoryLog, UnavailableError
from tests.support.programs import eventually
from tests.support.stepping import settings_of


def tracker_alone():
    settings = settings_of(worker__stages="tracker")
    return module.Worker(settings, MemoryLog(settings.kafka), lambda events: None)


def test_a_stage_that_hangs_makes_the_worker_unready_and_is_named(monkeypatch, caplog):
    worker, stop, answered = tracker_alone(), threading.Event(), threading.Event()
    reasons = []

    def hang(stage):
        reasons.append(worker.unready())
        answered.wait()

    monkeypatch.setattr(TrackerStage, "finish", hang)
    monkeypatch.setattr(module, "_SHUTDOWN_SECONDS", 0.1)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(worker.run, stop)
        try:
            eventually(lambda: worker.unready() is None)
        finally:
            stop.set()
        running.result()
        eventually(lambda: reasons)
        answered.set()
    assert reasons == ["the worker is stopping"]
    assert "tracker is cut off" in caplog.text


def test_a_stop_while_kafka_is_away_names_the_cause(monkeypatch, caplog):
    worker, stop = tracker_alone(), threading.Event()

    def refuse(stage, wait):
        stop.set()
        raise UnavailableError("the broker is away")

    monkeypatch.setattr(TrackerStage, "step", refuse)
    worker.run(stop)
    assert "tracker stops without Kafka (the broker is away). Nothing is lost" in caplog.text
