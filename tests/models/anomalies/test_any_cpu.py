"""A worker on another kind of CPU, or with more threads, publishes the same."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.stateful import assert_same

VARIANTS = {"threads": {"OPENBLAS_NUM_THREADS": "2"}, "kernel": {"OPENBLAS_CORETYPE": "Nehalem"}}


def run_with(variables, arguments):
    """BLAS is chosen as it loads, so each choice takes a process."""
    ours = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.support.blas_run", *arguments],
        env=ours | {"OPENBLAS_NUM_THREADS": "1"} | variables,
        cwd=Path(__file__).parents[3],
    )
    return json.loads(printed)


@pytest.fixture(
    scope="module",
    params=[
        "20 bipartite",
        pytest.param("200 bipartite directed undirected", marks=pytest.mark.long),
    ],
)
def plain_run(request):
    return request.param.split(), run_with({}, request.param.split())


def split_off_solved(output):
    """Takes out the figures that a solver gives at full length, whose last digits may differ."""
    return [
        [snapshot.pop("vulnerability"), *(node.pop("score") for node in snapshot["centrality"])]
        for stream in output.values()
        for snapshot in stream["snapshots"]
    ]


@pytest.mark.parametrize("variant", VARIANTS)
def test_alerts_ranks_and_anomaly_scores_do_not_depend_on_blas(plain_run, variant):
    arguments, plain = plain_run
    other = run_with(VARIANTS[variant], arguments)
    if other["blas"] == plain["blas"]:
        pytest.skip(f"this machine has only {plain['blas']}")
    expected, found = json.loads(json.dumps(plain["output"])), other["output"]
    assert all(stream["alerts"] for stream in expected.values())
    assert_same(split_off_solved(found), split_off_solved(expected), 1e-9)
    assert found == expected
