"""`graphtide run` processes on a local broker, each set of them with topics of its own."""

import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.stream.log import KafkaLog, Log, Topics, UnavailableError, ensure_topic
from graphtide.stream.settings.kafka import KafkaSettings

_RUN = [sys.executable, "-c", "from graphtide.consumers.cli import main; main()", "run"]


def new_log(broker: LocalBroker) -> KafkaLog:
    servers, prefix = broker.bootstrap_servers, uuid.uuid4().hex
    return KafkaLog(KafkaSettings(bootstrap_servers=servers, prefix=prefix))


@contextmanager
def working(log: Log, workers: int, *flags: str, apart: bool = False) -> Iterator[list[str]]:
    """Gives their URLs, once each has its share. `apart` gives each stage its own process."""
    kafka, topics = log.settings, Topics(log.settings)
    ensure_topic(log, topics.journal)
    command = [*_RUN, *flags, f"--bootstrap-servers={kafka.bootstrap_servers}"]
    command += [f"--set=kafka.prefix={kafka.prefix}", "--listen=127.0.0.1:0"]
    with ExitStack() as stack:
        processes = []
        for stages in workers * (["ingest", "tracker"] if apart else ["both"]):
            own = [*command, f"--set=worker.stages={stages}"]
            process = subprocess.Popen(own, stderr=subprocess.DEVNULL)
            processes.append(stack.enter_context(process))
            stack.callback(processes[-1].kill)
        while len(_owners(log)) < workers:
            if any(process.poll() is not None for process in processes):
                raise RuntimeError("a worker has ended")
            time.sleep(0.2)
        time.sleep(2)  # for ingest's group, which settles apart
        yield sorted(filter(None, _owners(log)))


def _owners(log: Log) -> set[str | None]:
    topics = Topics(log.settings)
    with suppress(UnavailableError):
        offsets = log.group_offsets(topics.tracker_group, topics.journal)
        return {Bookmark.of(committed).owner for committed in offsets.values()}
    return set()
