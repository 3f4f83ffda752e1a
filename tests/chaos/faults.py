"""Each kind of fault. Each waits until the output has resumed."""

import signal
import time
from collections import Counter
from contextlib import suppress

from graphtide.consumers.service.transactions.hanging import repair
from graphtide.stream.log import UnavailableError
from tests.chaos.cluster import PORT
from tests.chaos.forked import IN_TRANSACTION, MOMENTS

RESUME_SECONDS = 60
SESSION_SECONDS = 3
_PATIENCE = 120
_MOMENT_SECONDS = 1.5  # then another halted worker is probably in its way
_CUT_SECONDS = 3 * SESSION_SECONDS


class Faults:
    def __init__(self, cluster, network, fleet, traffic, log, draw, say, repairs):
        self.kills_by_moment = Counter()
        self._cluster, self._network, self._fleet, self._traffic = cluster, network, fleet, traffic
        self._log, self._draw, self._say, self._repairs = log, draw, say, repairs

    def kill_workers(self, count):
        """Each at a moment of its own, so the later ones die while the first is being replaced."""
        victims = self._draw.sample(self._await_all_working(), count)
        self._kill_each(victims)
        self.await_output()

    def kill_broker(self, number, workers=0):
        """Inside a transaction of a worker that lives on. So many others die with the broker."""
        broker = self._cluster.brokers[number % len(self._cluster.brokers)]
        self.until(self._cluster.is_whole)
        survivor, *victims = self._draw.sample(self._await_all_working(), 1 + workers)
        self._halt_in_transaction(survivor)
        broker.stop(kill=True)
        self._traffic.note("SIGKILL of a broker")
        survivor.process.resume()
        self._kill_each(victims)
        if len(self._cluster.brokers) > 1:
            self.await_output()  # the others must do without it
        self._cluster.start(broker)
        self.await_output()

    def restart_brokers(self, kills):
        """By SIGTERM. While each is coming back, so many workers die."""
        for broker, workers in zip(self._cluster.brokers, kills, strict=True):
            self.until(self._cluster.is_whole)
            self._await_all_working()
            broker.stop()
            self._traffic.note("rolling restart, each broker")
            self._cluster.start(broker)
            self.await_output()
            self.kill_workers(workers)

    def freeze(self):
        victim = self._draw.choice(self._await_all_working())
        self._halt_in_transaction(victim)
        self._traffic.note("SIGSTOP of a worker")
        self.await_output()
        victim.process.resume()
        self._traffic.note("SIGCONT after it was replaced")
        self.await_output()

    def resize(self):
        self._fleet.fork()
        self._fleet.stop(self._draw.choice(self._await_all_working()))
        self._traffic.note("a worker added, another stopped")
        self.await_output()

    def cut_from_all_brokers(self):
        self._cut(self._network.brokers, "all brokers")

    def cut_from_one_broker(self, number):
        self.until(self._cluster.is_whole)
        brokers = self._network.brokers
        self._cut([brokers[number % len(brokers)]], "one broker")

    def await_output(self):
        self.until(lambda: not self._traffic.waiting())
        slow = [fault for fault in self._traffic.faults if fault.seconds > RESUME_SECONDS]
        assert not slow, f"the output resumed too late: {slow}"

    def until(self, look):
        """Fails meanwhile if a worker ends, or if the output stays away for too long."""
        deadline = time.monotonic() + _PATIENCE
        try:
            while True:
                with suppress(UnavailableError):
                    self._check()
                    if found := look():
                        return found
                assert time.monotonic() < deadline, f"still waiting after {_PATIENCE} s"
                time.sleep(0.05)
        except AssertionError as error:
            error.add_note(f"Steps behind: {self._traffic.behind()}")
            for worker in self._fleet.workers:
                error.add_note(worker.report())
                worker.process.send_signal(signal.SIGUSR1)  # its stacks go to its log
            time.sleep(0.5)
            raise

    def _check(self):
        self._traffic.assert_running()
        for worker in self._fleet.workers:
            worker.assert_alive()
        for fault in self._traffic.waiting():
            waited = time.monotonic() - fault.at
            assert waited <= RESUME_SECONDS, f"no output for {waited:.0f} s after: {fault.kind}"
        # As an operator would: only once a worker asks for it.
        if self._repairs and any("graphtide repair" in w.state() for w in self._fleet.workers):
            for hanging, commit in repair(self._log):
                self._say(f"repair {'committed' if commit else 'aborted'} {hanging}")

    def _await_all_working(self):
        """Until both stages of each have committed, so that no fault finds a worker starting."""
        workers = list(self._fleet.workers)
        self.until(lambda: all(min(worker.process.commits) for worker in workers))
        return workers

    def _kill_each(self, victims):
        alive = list(victims)
        for victim in victims:
            victim.process.halt_at(self._draw.choice([*MOMENTS, None]))
        deadline = time.monotonic() + _MOMENT_SECONDS * self._draw.uniform(0.5, 1)
        while alive:
            time.sleep(0.01)
            for victim in list(alive):
                if (moment := victim.process.halted_at()) or time.monotonic() > deadline:
                    self._fleet.kill(victim)
                    self._traffic.note("SIGKILL of a worker")
                    self.kills_by_moment[moment or "at a random moment"] += 1
                    alive.remove(victim)
        for _ in victims:
            self._fleet.fork()

    def _halt_in_transaction(self, worker):
        worker.process.halt_at(self._draw.choice(IN_TRANSACTION))
        self.until(worker.process.halted_at)

    def _cut(self, brokers, what):
        victim = self._draw.choice(self._await_all_working())
        self._halt_in_transaction(victim)
        with self._network.cut(victim.host, brokers):
            self._traffic.note(f"a worker cut from {what}")
            earliest_end = time.monotonic() + _CUT_SECONDS
            victim.process.resume()
            assert all(victim.host.gets_no_answer(broker, PORT) for broker in brokers)
            self.await_output()  # the others must do without it
            self.until(lambda: time.monotonic() > earliest_end)
        self._traffic.note(f"the end of a cut from {what}")
        self.until(victim.is_ready)
        self.await_output()
