"""Kafka's jars, fetched once with Maven and kept in the user's cache directory."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from graphtide.stream.errors import GraphtideError

_POM = Path(__file__).with_name("pom.xml")
_JAVA = 17


def missing_tools() -> str | None:
    """Why the broker cannot run here, if it cannot."""
    if not shutil.which("java"):
        return f"Java {_JAVA} or later is not installed"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < _JAVA:
        return f"the installed Java is not version {_JAVA} or later"
    if not _directory().exists() and not shutil.which("mvn"):
        return "Maven is not installed"
    return None


def class_path() -> str:
    """Blocks while the jars are fetched, about 45 MB, if this is the first time."""
    directory = _directory()
    if not directory.exists():
        try:
            _fetch(directory)
        except OSError as error:
            if not directory.exists():  # or else another process got there first
                raise GraphtideError(f"cannot store Kafka's jars: {error}") from None
    return str(directory / "*")


def _directory() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "graphtide" / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"


def _fetch(directory: Path) -> None:
    directory.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=directory.parent) as scratch:
        shutil.copy(_POM, scratch)
        command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if maven.returncode:
            cause = (maven.stdout + maven.stderr).strip().partition("\n")[0]
            raise GraphtideError(f"Maven could not fetch Kafka: {cause}")
        Path(scratch, "jars").rename(directory)
