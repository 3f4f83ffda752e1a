"""`graphtide run` processes, to be started, killed, frozen and stopped."""

import itertools
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.chaos.forked import Forked
from tests.chaos.network import Host, inside
from tests.support.command import GRAPHTIDE
from tests.support.programs import free_port


@dataclass
class Running:
    process: subprocess.Popen | Forked
    address: str
    output: Path
    host: Host | None = None

    def is_ready(self):
        self.assert_alive()
        try:
            return self.ask().is_success
        except httpx.HTTPError:
            return False

    def state(self):
        try:
            return self.ask().text
        except httpx.HTTPError as error:
            return repr(error)

    def report(self):
        return f"{self.output}: {self.state()}\n{self.output.read_text()[-1_500:]}"

    def assert_alive(self):
        assert self.process.poll() is None, f"a worker ended by itself:\n{self.output.read_text()}"

    def ask(self, path="/readyz"):
        with inside(self.host):  # without `verify`, each call would load every certificate
            return httpx.get(f"http://{self.address}{path}", trust_env=False, verify=False)


class Fleet:
    def __init__(self, settings, directory, network=None):
        self._flags = [
            f"--set={name.replace('__', '.')}={value}" for name, value in settings.items()
        ]
        self._directory = directory
        self._numbers = itertools.count()
        self._network = network
        self._hosts = []
        self.workers = []

    def start(self, *flags, **options):
        address, output, arguments = self._next()
        with output.open("wb") as file:
            process = subprocess.Popen(
                [*GRAPHTIDE, *arguments, *flags], stdout=file, stderr=file, **options
            )
        self.workers.append(Running(process, address, output))
        return self.workers[-1]

    def fork(self):
        """On a host of its own, if there is a network."""
        address, output, arguments = self._next()
        output.touch()
        host = self._free_host() if self._network else None
        self.workers.append(Running(Forked(arguments, output, host), address, output, host))
        return self.workers[-1]

    def kill(self, worker):
        worker.assert_alive()
        worker.process.kill()
        worker.process.wait()
        self.workers.remove(worker)

    def stop(self, worker):
        worker.process.send_signal(signal.SIGTERM)
        assert worker.process.wait(60) == 0, worker.output.read_text()
        self.workers.remove(worker)

    def close(self):
        for worker in self.workers:
            worker.process.kill()
            worker.process.wait()

    def _next(self):
        address = f"127.0.0.1:{free_port()}"
        output = self._directory / f"worker-{next(self._numbers)}.log"
        return address, output, ["run", f"--listen={address}", *self._flags]

    def _free_host(self):
        if len(self._hosts) == len(self.workers):
            self._hosts.append(self._network.add_host())
        taken = [worker.host for worker in self.workers]
        return next(host for host in self._hosts if host not in taken)
