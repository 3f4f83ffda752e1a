"""`graphtide replay` of ten attacks among a million nodes, beside the last release's."""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from benchmarks.harness import SHARED, Row, main

_TOOL = SHARED / "tools" / "large_graph.py"
_RELEASE = "ed6fb6b9a59b028f33ed7c43a33a0f9f2c7ebb5d"
_COMMAND = [sys.executable, "-c", "from graphtide.consumers.cli import main; main()"]


class Run(NamedTuple):
    wall: float
    cpu: float
    gigabytes: float
    alerts: str
    snapshots: str


def run(quick: bool) -> list[Row]:
    if not _TOOL.exists() or not hasattr(os, "sched_setaffinity"):
        print(f"Skipping the large graph, which needs Linux and {_TOOL}", file=sys.stderr)
        return []
    size = (15_000, 80_000) if quick else (1_500_000, 8_000_000)
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as name:
        folder, edges = Path(name), Path(name, "edges.parquet")
        attacks = runpy.run_path(str(_TOOL))["write"](edges, *size, hours=14, seed=1)
        count = pq.read_metadata(edges).num_rows
        runs = {
            "The last release, on one core": _replay(edges, cores[:1], _check_out_release(folder)),
            "On one core": _replay(edges, cores[:1]),
            "On two cores": _replay(edges, cores[:2]),
        }
    released, one, two = runs.values()
    if (one.alerts, one.snapshots) != (two.alerts, two.snapshots):
        raise RuntimeError("the output depends on the number of cores")
    rows = []
    for work, each in runs.items():
        caught, false = _judge(each.alerts, attacks)
        cpu, third = 1e6 * each.cpu / count, 1e6 * released.cpu / count / 3
        cells = [
            Row(work, caught, "", at_least=len(attacks), column="Attacks paged"),
            Row(work, false, "", at_most=0, column="False alerts"),
            Row(work, cpu, "µs", at_most=third, column="CPU an edge"),
            Row(work, each.gigabytes, "GB", at_most=3, column="Peak memory"),
            Row(
                work, each.wall, "s", at_most=one.wall / 1.5 if each is two else None, column="Time"
            ),
        ]
        rows += [replace(c, at_least=None, at_most=None) if each is released else c for c in cells]
    return rows


def _check_out_release(folder: Path) -> str:
    """Returns the entry of PYTHONPATH from which it is imported."""
    (package := folder / "release" / "graphtide").mkdir(parents=True)
    archive = ["git", "archive", _RELEASE, "consumers", "models", "stream"]
    files = subprocess.check_output(archive, cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x"], input=files, cwd=package, check=True)
    (package / "__init__.py").touch()  # or the installed package would come first
    return str(package.parent)


def _replay(edges: Path, cores: list[int], python_path: str = "") -> Run:
    environment, out = os.environ | {"PYTHONPATH": python_path}, edges.with_name("out")
    subprocess.run([*_COMMAND, "compile"], env=environment, check=True, capture_output=True)
    started = time.perf_counter()
    process = subprocess.Popen(
        [*_COMMAND, "replay", edges, "--kind=directed", f"--out={out}"],
        env=environment,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall, process.returncode = time.perf_counter() - started, status
    if status:
        raise RuntimeError("the replay failed")
    outputs = ((out / f"{name}.jsonl").read_text() for name in ("alerts", "snapshots"))
    return Run(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, *outputs)


def _judge(lines: str, attacks: dict[str, list[tuple[float, str, str]]]) -> tuple[int, int]:
    """How many attacks paged one of their nodes, and how many alerts fired for none."""
    paged, false = set(), 0
    for alert in map(json.loads, lines.splitlines()):
        if alert["status"] != "firing":
            continue
        step_end = datetime.fromisoformat(alert["time"]).timestamp() + 60
        causes = [
            name
            for name, edges in attacks.items()
            if any(when < step_end and alert["node"] in ends for when, *ends in edges)
        ]
        paged.update(causes if alert["severity"] == "critical" else ())
        false += not causes
    return len(paged), false


if __name__ == "__main__":
    main(run)
