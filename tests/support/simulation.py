"""The real stages and trackers on the in-memory log, with faults at chosen calls to the log.

Every call that a worker makes to the log has a point before it and a point after it. At a point,
a worker may be killed, may lose the broker (after the call: it took effect, but the answer is
lost), or may be frozen while the others go on. Nothing here depends on threads or on real time.
"""

import itertools
import random
from contextlib import suppress
from enum import Enum, auto
from types import SimpleNamespace
from unittest.mock import patch

from graphtide.consumers.tracking import scores
from graphtide.stream.log import Message, UnavailableError
from tests.support import workload
from tests.support.log import is_drained, is_stable
from tests.support.stepping import ERRANDS, Service, Stepped, settings_of

GRAPHS = ["busy", "slow"]  # on different journal partitions
MINUTES = 5
SESSION_SECONDS = 15
SETTINGS = {
    "graph__window": "3m",
    "graph__idle_after": "1w",  # so that every edge is on time, however long the workers are down
    "alerts__warm_up": "2m",
    "alerts__sensitivity": 3,
    "snapshots__every": "6m",
    "proximity__top_k": 3,
    "limits__nodes": 45,
    "scores__publish": True,
    "graphs__slow__scores__rows_per_record": 3,
    "worker__checkpoint_every": "2s",
    "worker__run_ahead": 12,
}
_CLIENTS = {"reader", "writer", "transactions", "join"}
_LOCAL = {"lease", "positions", "assign", "pause", "close"}  # these never reach a broker


class Fault(Enum):
    KILL = auto()
    DISCONNECT = auto()
    FREEZE = auto()


class Killed(BaseException):
    pass


class Process:
    """One worker's view of the log."""

    def __init__(self, simulation):
        self.simulation = simulation
        self.members = []
        self.worker = None

    def expire(self):
        for member in self.members:
            member.close()


class Faulty:
    def __init__(self, target, process):
        self._target, self._process = target, process

    def __getattr__(self, name):
        attribute, process = getattr(self._target, name), self._process
        if not callable(attribute) or name in _LOCAL:
            return attribute

        def call(*arguments, **options):
            process.simulation.point(process, f"before {name}")
            result = attribute(*arguments, **options)
            if name == "join":
                process.members.append(result)
            if name in _CLIENTS:
                return Faulty(result, process)
            process.simulation.point(process, f"after {name}")
            return result

        return call


def at_each_call(log, action):
    """The log, for a command. `action` runs before and after each call that reaches a broker."""
    return Faulty(log, Process(SimpleNamespace(point=lambda *_: action())))


def dying(log, fatal):
    """The log, for a command that is killed at the point with that number."""
    points = itertools.count()

    def die():
        if next(points) == fatal:
            raise Killed

    return at_each_call(log, die)


class Simulation(Service):
    def __init__(self, seed=3, faults=None, workers=1, churn=0.0, detectors=("fan",)):
        """`faults` is by the number of the point. `churn` is the chance of a planned change."""
        self._random = random.Random(seed)
        super().__init__(
            fetch_records=self._random.choice([4, 50]), alerts__detectors=detectors, **SETTINGS
        )
        self._faults, self._size, self._churn = faults or {}, workers, churn
        self._settings = settings_of(**self.given)
        self._processes, self._frozen, self._dead = [], [], []
        self.points = []
        self.struck = []

    def clock(self):
        """Now and then some work seems long, so commits fall in the middle of entries too."""
        if self._random.random() < 0.15:
            self.now += 0.3
        return self.now

    @patch.object(scores, "_ROWS_AT_ONCE", 2)  # so that commits fall among the rows of a step
    def run(self):
        writer = self.log.writer()
        for wave in WAVES:
            for partition, value in wave:
                writer.send(Message(self.topics.edges, value, partition=partition))
            self._round()
        for _ in range(500):
            if is_drained(self.log) and is_stable(self.log):
                return workload.output_of(self.log)
            self._round()
        raise AssertionError("the workers never finished")

    def point(self, process, name):
        fault = self._faults.get(len(self.points))
        self.points.append(name)
        if fault:
            self.struck.append((fault, name))
        if fault is Fault.KILL:
            raise Killed
        if fault is Fault.DISCONNECT:
            raise UnavailableError("the broker is away")
        if fault is Fault.FREEZE:
            self._freeze(process)

    def _freeze(self, process):
        """Its session runs out, and perhaps its transaction too, and others take over."""
        self._frozen.append(process)
        process.expire()
        self.now += self._random.choice([0, SESSION_SECONDS + 1])
        for _ in range(self._random.randint(1, 6)):
            self._round()
        self._frozen.remove(process)

    def _round(self):
        self.now += self._random.choice([1, 5])
        if self._dead and self._random.random() < 0.6:
            self._dead.pop().expire()
            self.now += self._random.choice([0, SESSION_SECONDS + 1])
        awake = [process for process in self._processes if process not in self._frozen]
        if self._random.random() < self._churn:
            self._size = self._random.randint(1, 3)
            if len(awake) > self._size:
                self._attempt(awake.pop(0), self._leave)
        if len(awake) < self._size:
            awake.append(Process(self))
            self._processes.append(awake[-1])
            self._attempt(awake[-1], self._join)
        for process in self._random.sample(awake, len(awake)):
            self._attempt(process, self._step)

    def _step(self, process):
        """Background work may take several rounds, in which anything can happen."""
        worker = process.worker
        worker.holds = {errand for errand in ERRANDS if self._random.random() < 0.25}
        if self._random.random() < 0.7:
            worker.run_errands()
        worker.step()

    def _attempt(self, process, action):
        if process not in self._processes:
            return
        try:
            action(process)
        except (Killed, UnavailableError):  # a worker that cannot even start ends too
            self._processes.remove(process)
            self._dead.append(process)

    def _join(self, process):
        process.worker = Stepped(self._settings, Faulty(self.log, process), self.clock)

    def _leave(self, process):
        for stage in process.worker.stages:
            with suppress(UnavailableError):
                stage.finish()
            stage.close()
        self._processes.remove(process)


def _wave(minute):
    busy = workload.minute_of("busy", minute, 2, edges=4, scan=40 * (minute == 3))
    return busy + (workload.minute_of("slow", minute, 2, edges=2) if minute == 4 else [])


WAVES = [*map(_wave, range(MINUTES)), [*map(workload.flush, GRAPHS)]]
