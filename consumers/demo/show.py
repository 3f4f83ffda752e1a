"""The demo: a broker, the service, a producer and a subscriber, all in this process's care."""

import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import chain

from graphtide.consumers.demo.broker import LocalBroker, missing_tools
from graphtide.consumers.demo.scenarios import Paced, Scenario
from graphtide.consumers.service.worker import Worker
from graphtide.consumers.settings import load_settings
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.tracking.events import Event
from graphtide.consumers.web.server import Server
from graphtide.stream.client.following import parse, subscribe
from graphtide.stream.inputs import EdgeBatch, Flush
from graphtide.stream.log import KafkaLog, Log, MemoryLog, Message, Topics
from graphtide.stream.records import Alert, Snapshot

_EDGES_PER_RECORD = 2_000
_KAFKA_PORT, _HTTP_PORT = 9092, 8080


def show(
    scenario: Scenario,
    say: Callable[..., None],
    alerts: Sink,
    stop: threading.Event,
    *,
    in_memory: bool,
    watched: bool,
) -> None:
    """While someone watches, it runs until `stop`. Otherwise it ends with the scenario's story."""
    with ExitStack() as running:
        named = scenario.settings | {"kafka.input_partitions": 1, "kafka.journal_partitions": 1}
        named["http.listen"] = f"127.0.0.1:{_usual_or_any(_HTTP_PORT)}"
        if reason := "--in-memory was given" if in_memory else missing_tools():
            say(f"Using the in-memory log in place of Kafka: {reason}.", "yellow")
            settings = load_settings(None, named)
            log: Log = MemoryLog(settings.kafka)
        else:
            say("Starting a local Kafka. The first time, Maven downloads it.")
            broker = running.enter_context(LocalBroker(_usual_or_any(_KAFKA_PORT)))
            say(f"Kafka is at {broker.bootstrap_servers}.")
            named["kafka.bootstrap_servers"] = broker.bootstrap_servers
            settings = load_settings(None, named)
            log = running.enter_context(KafkaLog(settings.kafka))

        server = running.enter_context(Server(settings))
        ended = threading.Event()

        def observe(events: Sequence[Event]) -> None:
            server.observe(events)
            if any(isinstance(e, Snapshot) and e.time >= scenario.end for e in events):
                ended.set()

        worker = Worker(server.settings, log, observe)
        server.start(worker)
        say(f"The dashboard is at {server.url}" + (". Ctrl-C stops." if watched else ""), "bold")
        say(scenario.introduction)

        with ThreadPoolExecutor() as threads:
            jobs = [
                threads.submit(worker.run, stop),
                threads.submit(_follow_alerts, log, alerts, stop),
            ]
            for job in jobs:
                job.add_done_callback(lambda _: stop.set())
            try:
                _produce(log, chain(scenario.story, scenario.encore if watched else ()), stop)
                while not stop.wait(0.2) and (watched or not ended.is_set()):
                    pass
            finally:
                stop.set()
            for job in jobs:
                job.result()
        say("Cleaning up.")


def _produce(log: Log, stream: Iterable[Paced], stop: threading.Event) -> None:
    topic = Topics(log.settings).edges
    with closing(log.writer()) as writer:
        for edges, pause in stream:
            for start in range(0, len(edges.times), _EDGES_PER_RECORD):
                rows = slice(start, start + _EDGES_PER_RECORD)
                batch = EdgeBatch(
                    source=edges.sources[rows].tolist(),
                    target=edges.targets[rows].tolist(),
                    time=edges.times[rows].tolist(),
                )
                writer.send(Message(topic, batch.encode(), partition=0))
            if stop.wait(pause):
                return
        writer.send(Message(topic, Flush().encode(), partition=0))
        writer.flush()


def _follow_alerts(log: Log, sink: Sink, stop: threading.Event) -> None:
    with subscribe(log, Topics(log.settings).alerts, None, "start") as subscription:
        while not (stop.is_set() and subscription.caught_up()):
            for record in subscription.poll(0.2):
                if alert := parse(record, Alert):
                    sink.deliver(alert)


def _usual_or_any(port: int) -> int:
    """The port at which the other commands look by default, or 0 if it is taken."""
    try:
        with socket.create_server(("127.0.0.1", port)):
            return port
    except OSError:
        return 0
