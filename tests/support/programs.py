"""Programs that some tests need, and what happens where they are missing."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from graphtide.stream.log import UnavailableError


def require_program(*names):
    """The path of the first of these on PATH. Without one the test skips, or in CI fails."""
    for name in names:
        if path := shutil.which(name):
            return path
    reason = f"{' or '.join(names)} is not installed"
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def running(command, log, **options):
    """A process that ends with the block. Its output goes to the file `log`."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def eventually(check, seconds=90, ignoring=UnavailableError):
    """The first true result of `check`, which asks about another process."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := check():
                return result
        except ignoring as error:
            result = error
        if time.monotonic() > deadline:
            raise AssertionError(f"still {result!r} after {seconds} s")
        time.sleep(0.05)
