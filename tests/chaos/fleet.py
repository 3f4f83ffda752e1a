"""`graphtide run` processes, to be started, killed, frozen and stopped."""

import itertools
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.command import GRAPHTIDE
from tests.support.programs import free_port


@dataclass
class Running:
    process: subprocess.Popen
    address: str
    output: Path

    def is_ready(self):
        self.assert_alive()
        try:
            return httpx.get(f"http://{self.address}/readyz", trust_env=False).is_success
        except httpx.HTTPError:
            return False

    def state(self):
        try:
            return httpx.get(f"http://{self.address}/readyz", trust_env=False).text
        except httpx.HTTPError as error:
            return repr(error)

    def report(self):
        return f"{self.address}: {self.state()}\n{self.output.read_text()[-3_000:]}"

    def assert_alive(self):
        assert self.process.poll() is None, f"a worker ended by itself:\n{self.output.read_text()}"


class Fleet:
    def __init__(self, settings, directory):
        self._flags = [
            f"--set={name.replace('__', '.')}={value}" for name, value in settings.items()
        ]
        self._directory = directory
        self._numbers = itertools.count()
        self.workers = []

    def start(self, **options):
        address = f"127.0.0.1:{free_port()}"
        output = self._directory / f"worker-{next(self._numbers)}.log"
        with output.open("wb") as file:
            command = [*GRAPHTIDE, "run", f"--listen={address}", *self._flags]
            process = subprocess.Popen(command, stdout=file, stderr=file, **options)
        self.workers.append(Running(process, address, output))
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
