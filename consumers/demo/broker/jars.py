"""Kafka's jars, fetched once with Maven and kept in the user's cache directory."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from graphtide.stream.errors import GraphtideError

# Not 4.3.0 to 4.4.0, which can lose a transaction's markers (KAFKA-20734).
DEFAULT_VERSION = "4.2.2"

_POM = Path(__file__).with_name("pom.xml")
_JAVA = 17


def missing_tools(version: str = DEFAULT_VERSION) -> str | None:
    """Why the broker cannot run here, if it cannot."""
    if not shutil.which("java"):
        return f"Java {_JAVA} or later is not installed"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    java = re.search(r'version "(\d+)', banner)
    if not java or int(java[1]) < _JAVA:
        return f"the installed Java is not version {_JAVA} or later"
    if not _directory(version).exists() and not shutil.which("mvn"):
        return "Maven is not installed"
    return None


def class_path(version: str) -> str:
    """Blocks while the jars are fetched, about 45 MB, if this is the first time."""
    directory = _directory(version)
    if not directory.exists():
        try:
            _fetch(version, directory)
        except OSError as error:
            if not directory.exists():  # or else another process got there first
                raise GraphtideError(f"cannot store Kafka's jars: {error}") from None
    return str(directory / "*")


def _directory(version: str) -> Path:
    if not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise GraphtideError(f"{version!r} is not a version of Kafka, such as {DEFAULT_VERSION}")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    digest = hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]
    return cache / "graphtide" / f"kafka-{version}-{digest}"


def _fetch(version: str, directory: Path) -> None:
    directory.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=directory.parent) as scratch:
        shutil.copy(_POM, scratch)
        command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        command.append(f"-Dkafka.version={version}")
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if maven.returncode:
            cause = (maven.stdout + maven.stderr).strip().partition("\n")[0]
            raise GraphtideError(f"Maven could not fetch Kafka {version}: {cause}")
        Path(scratch, "jars").rename(directory)
