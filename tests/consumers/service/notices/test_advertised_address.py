"""A real broker that advertises another port than it listens on, as behind a port mapping."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

import pytest

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.notices.broker_probe import BrokerProbe
from graphtide.consumers.tracking.events import CauseGone
from graphtide.stream.log import KafkaLog, UnavailableError
from graphtide.stream.settings.kafka import KafkaSettings
from tests.support.kafka import require_kafka
from tests.support.programs import free_port


@contextmanager
def port_mapping(outer, inner):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", inner)) as broker:
                other = {broker: self.request, self.request: broker}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(65_536):
                    other[ready].sendall(data)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", outer), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


@pytest.mark.kafka
def test_it_is_named_on_connecting_and_noticed_for_as_long_as_it_is_closed():
    require_kafka()
    outer, inner = free_port(), free_port()
    fault = f"broker 1 advertises 127.0.0.1:{outer}, which cannot be reached from here"
    settings = KafkaSettings(bootstrap_servers=f"127.0.0.1:{inner}", connect_timeout="30s")
    events, clock = [], iter(range(0, 10**6, 60))
    with LocalBroker(inner, properties={"advertised.listeners": f"PLAINTEXT://127.0.0.1:{outer}"}):
        threads = set(threading.enumerate())
        with pytest.raises(UnavailableError, match=f"{fault}.*advertised.listeners"):
            KafkaLog(settings)
        assert set(threading.enumerate()) <= threads
        with port_mapping(outer, inner):
            log = KafkaLog(settings)
            broker_probe = BrokerProbe(log, events.extend, clock.__next__)
            broker_probe.look()
        with log:
            assert events == []
            broker_probe.look()
            [notice] = events
            assert fault in notice.text
            with port_mapping(outer, inner):
                broker_probe.look()
            assert events == [notice, CauseGone(notice.cause)]
