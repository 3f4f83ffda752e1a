"""Workers on the in-memory log, stepped by hand on a clock that only the test moves."""

import json
from concurrent.futures import Future

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.worker import Worker
from graphtide.consumers.settings import load_settings
from graphtide.stream.log import MemoryLog, Message, Topics, UnavailableError, ensure_topic
from tests.support.log import read_all

NOW = 1_800_000_000
COMMIT, WRITE, TRIM, INGEST_COMMIT = ERRANDS = "_commit", "_write", "_trim", "commit"


def settings_of(**settings):
    """Named as `graph__step`."""
    return load_settings(None, {name.replace("__", "."): value for name, value in settings.items()})


def edge(source, target, time, **more):
    return {"source": source, "target": target, "time": time, **more}


def encoded(record):
    return record if isinstance(record, bytes) else json.dumps(record).encode()


class Errand(Future):
    """Background work that is done when the test says so, or when the worker waits for it."""

    def __init__(self, task):
        super().__init__()
        self._task = task

    def run(self):
        if not self.done():
            try:
                self.set_result(self._task())
            except Exception as error:
                self.set_exception(error)

    def exception(self, timeout=None):
        self.run()
        return super().exception()


class Stepped:
    def __init__(self, settings, log, clock, allow_loss=False):
        self.events, self.errands = [], []
        self.holds = set()  # the errands that wait, by the names of their methods
        self.worker = Worker(settings, log, self.events.extend, clock, allow_loss=allow_loss)
        self.stages = self.worker.open_stages(self._in_background)

    def _in_background(self, task):
        errand = Errand(task)
        if task.func.__name__ in self.holds:
            self.errands.append(errand)
        else:
            errand.run()
        return errand

    def run_errands(self):
        while self.errands:
            self.errands.pop(0).run()

    def step(self):
        is_busy = False
        for stage in self.stages:
            try:
                is_busy |= stage.step(0)
            except UnavailableError:
                is_busy = True
        return is_busy

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def graphs(self):
        return sorted(
            name for tracker in self.worker.trackers().values() for name in tracker.graphs
        )

    def unready(self):
        return next(filter(None, (stage.unready() for stage in self.stages)), None)


class Service:
    def __init__(self, fetch_records=10_000, **settings):
        self.now = NOW
        self.given = {"kafka__input_partitions": 2, "kafka__journal_partitions": 2} | settings
        self.log = MemoryLog(settings_of(**self.given).kafka, self.clock, fetch_records)
        self.topics = Topics(self.log.settings)
        self.workers = []
        ensure_topic(self.log, self.topics.edges)

    def clock(self):
        return self.now

    def start(self, allow_loss=False, **changes):
        settings = settings_of(**self.given | changes)
        self.workers.append(Stepped(settings, self.log, self.clock, allow_loss))
        return self.workers[-1]

    def kill(self, worker):
        self.workers.remove(worker)
        for stage in worker.stages:
            stage.close()

    def stop(self, worker):
        for stage in worker.stages:
            stage.finish()
        self.kill(worker)

    def send(self, *records, partition=0):
        writer = self.log.writer()
        for record in records:
            writer.send(Message(self.topics.edges, encoded(record), partition=partition))

    def flush(self, graph="default"):
        self.send({"op": "flush", "graph": graph})
        self.settle()

    def settle(self):
        """Steps every worker until nothing more is written. No time passes."""
        for _ in range(10_000):
            before = self.log.ends(self.topics.state)
            busy = [worker.step() for worker in self.workers]
            if not any(busy) and before == self.log.ends(self.topics.state):
                return
        raise AssertionError("the workers never came to rest")

    def wait(self, seconds, tick=1):
        for _ in range(seconds // tick):
            self.now += tick
            self.settle()

    def published(self, name):
        return [json.loads(r.value) for r in read_all(self.log, getattr(self.topics, name))]

    def bookmarks(self):
        offsets = self.log.group_offsets(self.topics.tracker_group, self.topics.journal)
        return {partition: Bookmark.of(committed) for partition, committed in offsets.items()}
