"""`graphtide run` in a process that can be told to halt at a chosen moment of its work.

It is forked from a server that has done the imports, which would otherwise take most of a run.
It halts by SIGSTOP, so the fault that follows lands exactly there.
"""

import faulthandler
import multiprocessing
import os
import signal
import subprocess
import sys
import threading

from graphtide.consumers.cli import main
from graphtide.stream.checkpoints import store
from graphtide.stream.log.kafka.writers import KafkaTransactions
from tests.chaos.network import enter

STAGES = ("ingest", "tracker")
IN_TRANSACTION = [
    f"{stage} has {done}"
    for stage in STAGES
    for done in ("written its records", "sent its offsets")
]
MOMENTS = [
    *IN_TRANSACTION,
    *(f"{stage} has just committed" for stage in STAGES),
    "tracker has written a checkpoint",
]
_NONE = -1

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        __name__,
        "graphtide.consumers.cli.app",
        "graphtide.consumers.service.worker",
        "graphtide.consumers.web.server",
    ]
)


class Forked:
    """Has what a Fleet uses of Popen."""

    def __init__(self, arguments, output, host):
        self._wanted, self._reached = _context.RawValue("i", _NONE), _context.RawValue("i", _NONE)
        self._commits = _context.RawArray("i", len(STAGES))
        shared = self._wanted, self._reached, self._commits
        self._process = _context.Process(target=_work, args=(arguments, output, host, *shared))
        self._process.start()

    @property
    def commits(self):
        """How many transactions each stage has committed."""
        return list(self._commits)

    def halt_at(self, moment):
        """None calls it off."""
        self._wanted.value = MOMENTS.index(moment) if moment else _NONE

    def halted_at(self):
        return None if self._reached.value == _NONE else MOMENTS[self._reached.value]

    def resume(self):
        self.halt_at(None)
        while self.halted_at() and self.poll() is None:  # it may be just about to stop
            self.send_signal(signal.SIGCONT)
            self._process.join(0.01)

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("graphtide run", timeout)
        return self.poll()


def _work(arguments, output, host, wanted, reached, commits):
    # Linux may share the cores out by session. Each broker has its own, so without this all the
    # workers together would get as much as one broker.
    os.setsid()
    with output.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    faulthandler.register(signal.SIGUSR1)
    if host:
        enter(host)

    def after(owner, name, done):
        call = getattr(owner, name)

        def observed(*arguments):
            result = call(*arguments)
            stage = threading.current_thread().name.removeprefix("graphtide-").partition("-")[0]
            if name == "commit" and stage in STAGES:
                commits[STAGES.index(stage)] += 1
            moment = wanted.value
            if moment != _NONE and MOMENTS[moment] == f"{stage} has {done}":
                reached.value = moment
                signal.raise_signal(signal.SIGSTOP)
                reached.value = _NONE
            return result

        setattr(owner, name, observed)

    after(KafkaTransactions, "flush", "written its records")
    after(KafkaTransactions, "send_offsets", "sent its offsets")
    after(KafkaTransactions, "commit", "just committed")
    after(store, "write", "written a checkpoint")
    sys.argv[1:] = arguments
    main()
