"""A real schema registry, Apicurio's, fetched with Maven and run on loopback."""

import subprocess
import tarfile
from contextlib import contextmanager

import httpx

from tests.support.programs import eventually, free_port, require_program, running

_ARTIFACT = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


@contextmanager
def apicurio(directory):
    """Gives the address of its Confluent API."""
    fetch = ["-B", "-q", "dependency:copy", f"-Dartifact={_ARTIFACT}", "-DoutputDirectory=."]
    subprocess.run([require_program("mvn"), *fetch], cwd=directory, check=True)
    with tarfile.open(next(directory.glob("*.tar.gz"))) as archive:
        archive.extractall(directory, filter="data")
    port, jar = free_port(), next(directory.glob("*-runner.jar"))
    options = ["-Xmx512m", "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    with running(
        [require_program("java"), *options, "-jar", jar], directory / "log", cwd=directory
    ):
        eventually(lambda: httpx.get(f"{url}/subjects").is_success, 180, ignoring=httpx.HTTPError)
        yield url
