"""What `pip install .` may choose."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
ALLOWED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("typer", "0.18.0"),  # every command crashes
        ("fastapi", "0.116.1"),  # /openapi.json gives 500
        ("kafka-python", "3.0.12"),  # a producer never sends again after a long outage
        ("scipy", "1.14.1"),  # dijkstra refuses indices of 64 bits
        ("rich", "14.2.0"),  # a hidden progress bar prints an empty line
        ("charset-normalizer", "3.4.9"),  # a short file with a NUL is taken for UTF-16
    ],
)
def test_a_version_that_is_known_to_fail_is_not_allowed(name, version):
    assert version not in ALLOWED[name]


@pytest.mark.parametrize("name", ["numba", "kafka-python"])
def test_a_library_whose_internals_we_use_stays_within_the_series_that_is_tested(name):
    pins = (Path(__file__).parents[1] / "constraints.txt").read_text().splitlines()
    [tested] = [pin.partition("==")[2] for pin in pins if pin.startswith(f"{name}==")]
    major, minor, _ = map(int, tested.split("."))
    assert tested in ALLOWED[name]
    assert f"{major}.{minor + 1}.0" not in ALLOWED[name]
