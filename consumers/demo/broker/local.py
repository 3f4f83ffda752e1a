"""One Kafka node in a child process, with every listener on 127.0.0.1."""

import contextlib
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from graphtide.consumers.demo.broker.jars import DEFAULT_VERSION, class_path, missing_tools
from graphtide.consumers.demo.broker.security import Security
from graphtide.stream.errors import GraphtideError

_HOST = "127.0.0.1"
_STARTED = b"Kafka Server started"
_START_SECONDS = 180
_STOP_SECONDS = 30
_JVM = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]

_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1_000,
    "broker.heartbeat.interval.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "num.network.threads": 2,
    "num.io.threads": 4,
}


class LocalBroker:
    """Use it in a `with` block, which starts it, and at the end stops it and removes its data.

    Without a `port` it takes a free one. `secure` adds SSL, SASL_PLAINTEXT and SASL_SSL listeners,
    whose user and certificate are in `security`. `properties` override the broker's own.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        version: str = DEFAULT_VERSION,
        secure: bool = False,
        properties: Mapping[str, object] | None = None,
    ) -> None:
        if reason := missing_tools(version):
            raise GraphtideError(f"cannot run a local Kafka: {reason}")
        secured = ["SSL", "SASL_PLAINTEXT", "SASL_SSL"] if secure else []
        self._ports = _reserve(
            {"PLAINTEXT": port or 0} | dict.fromkeys(["CONTROLLER", *secured], 0)
        )
        self._class_path = class_path(version)
        self._directory = Path(tempfile.mkdtemp(prefix="graphtide-kafka-"))
        self._overrides = dict(properties or {})
        self._process: subprocess.Popen[bytes] | None = None
        self.security = Security(self._directory) if secure else None

    @property
    def bootstrap_servers(self) -> str:
        return self.address("PLAINTEXT")

    def address(self, protocol: str) -> str:
        return f"{_HOST}:{self._ports[protocol]}"

    def start(self) -> None:
        """Blocks until it serves. After a `stop` it has the same ports and data."""
        configuration = self._directory / "server.properties"
        if not configuration.exists():
            self._format(configuration)
        log = self._directory / "broker.log"
        with log.open("wb") as output:
            # In a session of its own, so that Ctrl-C lets the clients finish first.
            self._process = subprocess.Popen(
                self._java("kafka.Kafka", str(configuration)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_SECONDS
        while _STARTED not in log.read_bytes():
            if not self.running or time.monotonic() > deadline:
                raise GraphtideError(f"the local Kafka did not start: {_cause(log.read_text())}")
            time.sleep(0.1)

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def stop(self, *, kill: bool = False) -> None:
        if self._process is None:
            return
        if not kill:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        self._process.kill()
        self._process.wait()

    def restart(self, *, kill: bool = False) -> None:
        self.stop(kill=kill)
        self.start()

    def close(self) -> None:
        self.stop(kill=True)
        shutil.rmtree(self._directory, ignore_errors=True)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _format(self, configuration: Path) -> None:
        listeners = {name: f"{name}://{self.address(name)}" for name in self._ports}
        protocols = {name: name for name in listeners} | {"CONTROLLER": "PLAINTEXT"}
        properties = _SINGLE_NODE | {
            "listeners": ",".join(listeners.values()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self.address('CONTROLLER')}",
            "log.dirs": (self._directory / "data").as_posix(),
        }
        arguments = ["format", "--cluster-id=graphtide-local-kafkaA", f"--config={configuration}"]
        if self.security:
            self.security.create_certificate()
            properties |= self.security.properties()
            arguments += self.security.format_arguments()
        lines = (f"{key}={value}\n" for key, value in (properties | self._overrides).items())
        configuration.write_text("".join(lines))
        command = self._java("kafka.tools.StorageTool", *arguments)
        tool = subprocess.run(command, capture_output=True, text=True)
        if tool.returncode:
            raise GraphtideError(f"the local Kafka did not start: {_cause(tool.stderr)}")

    def _java(self, *arguments: str) -> list[str]:
        return ["java", *_JVM, "-cp", self._class_path, *arguments]


def _reserve(ports: dict[str, int]) -> dict[str, int]:
    """Checks that the ports are free, and picks one for each 0."""
    with contextlib.ExitStack() as held:
        try:
            return {
                name: held.enter_context(socket.create_server((_HOST, port))).getsockname()[1]
                for name, port in ports.items()
            }
        except OSError as error:
            raise GraphtideError(f"cannot run a local Kafka: {error.strerror}") from None


def _cause(output: str) -> str:
    lines = output.strip().splitlines() or ["it gave no reason"]
    return next((line for line in lines if "Exception" in line or "ERROR" in line), lines[-1])
