"""A network of the run's own, in which nftables can drop a worker's packets.

Its namespaces have no name and no route to the outside. They touch nothing of the machine's
network or firewall, and go with the last process in them, however the run ends.
"""

import ctypes
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from graphtide.stream.errors import GraphtideError

_CLONE_NEWNET = 0x40000000
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_SUBNET = "192.0.2"  # reserved for examples
# On the bridge, so that neither end is told of a dropped packet.
_RULES = """
table bridge chaos {
  set cut { type ipv4_addr . ipv4_addr; }
  chain to_brokers { type filter hook input priority 0; ip saddr . ip daddr @cut drop; }
  chain to_workers { type filter hook output priority 0; ip daddr . ip saddr @cut drop; }
}
"""


class Network:
    """Making one moves this thread into it for good, with whatever the thread starts later."""

    def __init__(self, brokers):
        if sys.platform != "linux" or not all(map(shutil.which, ("ip", "nft"))):
            raise GraphtideError(
                "three brokers with network partitions need Linux with `ip` and `nft` "
                "(Debian's iproute2 and nftables); --one-node needs neither"
            )
        _enter_new_namespace()
        self.brokers = [f"{_SUBNET}.{number}" for number in range(1, brokers + 1)]
        self._hosts = 0
        _ip(
            # A fixed MAC, or the bridge would take that of a host that is added later.
            "link add name hub address 02:00:00:00:00:01 up type bridge",
            *(f"address add {address}/24 dev hub" for address in self.brokers),
        )
        _run(["nft", "-f", "-"], _RULES)

    def add_host(self):
        self._hosts += 1
        host, link = Host(f"{_SUBNET}.{100 + self._hosts}"), f"host{self._hosts}"
        _ip(
            f"link add name {link} type veth peer name eth0 netns {host.namespace}",
            f"link set dev {link} master hub up",
        )
        with inside(host):
            _ip(f"address add {host.address}/24 dev eth0", "link set dev eth0 up")
        return host

    @contextmanager
    def cut(self, host, brokers):
        pairs = ", ".join(f"{host.address} . {broker}" for broker in brokers)
        _run(["nft", "-f", "-"], f"add element bridge chaos cut {{ {pairs} }}")
        try:
            yield
        finally:
            _run(["nft", "-f", "-"], f"delete element bridge chaos cut {{ {pairs} }}")


class Host:
    def __init__(self, address):
        self.address = address
        with _returning():
            _enter_new_namespace()
            self.namespace = f"/proc/{os.getpid()}/fd/{os.open(_OWN_NAMESPACE, os.O_RDONLY)}"

    def gets_no_answer(self, address, port):
        """Not even a refusal."""
        with inside(self), socket.socket() as probe:
            probe.settimeout(0.3)
            try:
                probe.connect((address, port))
            except OSError as error:
                return isinstance(error, TimeoutError)
        return False


@contextmanager
def inside(host):
    """Moves this thread to the host for the block. With None it stays where it is."""
    if host is None:
        yield
        return
    with _returning():
        enter(host)
        yield


def enter(host):
    with Path(host.namespace).open() as namespace:
        _libc("setns", namespace.fileno(), _CLONE_NEWNET)


@contextmanager
def _returning():
    with Path(_OWN_NAMESPACE).open() as home:
        try:
            yield
        finally:
            _libc("setns", home.fileno(), _CLONE_NEWNET)


def _enter_new_namespace():
    _libc("unshare", _CLONE_NEWNET)
    _ip("link set dev lo up")


def _libc(name, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise GraphtideError(
            f"cannot use network namespaces ({os.strerror(ctypes.get_errno())}); run it as root "
            "with CAP_SYS_ADMIN and CAP_NET_ADMIN, or pass --one-node"
        )


def _ip(*commands):
    _run(["ip", "-batch", "-"], "\n".join(commands))


def _run(command, script):
    done = subprocess.run(command, input=f"{script}\n", capture_output=True, text=True)
    if done.returncode:
        raise GraphtideError(f"`{command[0]}` could not set up the network: {done.stderr.strip()}")
