"""A worker on another kind of CPU, or with more threads, publishes the same."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

from tests.support.stateful import assert_same

# With its AVX-512 kernels, OpenBLAS rounds products as small as Colibri's alike on any threads.
WITH_AVX2 = {"Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}
HAS_AVX2 = any(library.get("architecture") in WITH_AVX2 for library in threadpool_info())
AVX2 = {"OPENBLAS_CORETYPE": "Haswell"} if HAS_AVX2 else {}
PAIRS = {
    "threads": (AVX2, AVX2 | {"OPENBLAS_NUM_THREADS": "2"}),
    "kernel": ({}, {"OPENBLAS_CORETYPE": "Nehalem"}),
}
QUICK, THOROUGH = "20 bipartite", "130 bipartite directed undirected"  # minutes, and kinds of graph
# Threads matter only once the sample is large.
CASES = [("kernel", QUICK), *(pytest.param(p, THOROUGH, marks=pytest.mark.long) for p in PAIRS)]


def run_with(variables, arguments):
    """BLAS is chosen as it loads, so each choice takes a process."""
    ours = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.support.blas_run", *arguments],
        env=ours | {"OPENBLAS_NUM_THREADS": "1"} | variables,
        cwd=Path(__file__).parents[3],
    )
    return json.loads(printed)


def split_off_solved(output):
    """Takes out the figures that a solver gives at full length, whose last digits may differ."""
    figures = []
    for snapshot in (each for stream in output.values() for each in stream["snapshots"]):
        nearest = [node for watched in snapshot["proximity"] for node in watched["top"]]
        ranked = [*snapshot["centrality"], *snapshot["proximity"], *nearest]
        figures.append([snapshot.pop("vulnerability"), *(node.pop("score") for node in ranked)])
    return figures


@pytest.mark.parametrize(("pair", "run"), CASES)
def test_alerts_ranks_and_anomaly_scores_do_not_depend_on_blas(pair, run):
    plain, other = (run_with(variables, run.split()) for variables in PAIRS[pair])
    if other["blas"] == plain["blas"]:
        pytest.skip(f"this machine has only {plain['blas']}")
    expected, found = plain["output"], other["output"]
    assert all(stream["alerts"] for stream in expected.values())
    assert_same(split_off_solved(found), split_off_solved(expected), 1e-9)
    assert found == expected


def test_the_same_is_published_with_the_compiler_off():
    compiled, plain = (run_with({"NUMBA_DISABLE_JIT": off}, ["5", "directed"]) for off in "01")
    expected, found = compiled["output"], plain["output"]
    assert any(stream["alerts"] for stream in expected.values())
    assert_same(split_off_solved(found), split_off_solved(expected), 1e-9)
    assert found == expected
