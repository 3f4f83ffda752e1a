"""`graphtide run` as a process, and a worker on a thread."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx

from graphtide.consumers.service.worker import Worker
from tests.support.programs import eventually, free_port, running
from tests.support.stepping import settings_of

GRAPHTIDE = [sys.executable, "-c", "from graphtide.consumers.cli import main; main()"]


def environment_for(kafka):
    """The process's own, with these Kafka settings as a deployment would give them."""
    given = kafka.model_dump(mode="json", exclude_none=True)
    for name in given.keys() & {"sasl_password", "ssl_key_password", "oauth_client_secret"}:
        given[name] = getattr(kafka, name).get_secret_value()
    return os.environ | {f"GRAPHTIDE_KAFKA__{key.upper()}": str(given[key]) for key in given}


@contextmanager
def a_service(kafka, log, *flags):
    """Gives its `host:port` once it is ready. Its output goes to the file `log`."""
    address = f"127.0.0.1:{free_port()}"
    command = [*GRAPHTIDE, "run", f"--set=http.listen={address}", *flags]

    def is_ready():
        assert process.poll() is None, log.read_text()
        return httpx.get(f"http://{address}/readyz").is_success

    with running(command, log, env=environment_for(kafka)) as process:
        eventually(is_ready, ignoring=httpx.HTTPError)
        yield address


@contextmanager
def working(log, is_awaited=True, **settings):
    events, stop = [], threading.Event()
    worker = Worker(settings_of(**settings), log, events.extend)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(worker.run, stop)
        try:
            eventually(lambda: not is_awaited or run.done() or worker.unready() is None)
            yield worker, events
        finally:
            stop.set()
            run.result()
