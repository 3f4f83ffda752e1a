"""The whole of `graphtide replay` on DARPA against the scoring loop alone of Isconna."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pyarrow as pa
import pyarrow.csv
from Isconna import EdgeNodeCore

from benchmarks.harness import SHARED, Row, main, seconds

DARPA = SHARED / "data" / "darpa.csv.gz"


def run(quick: bool) -> list[Row]:
    if not DARPA.exists():
        print(f"Skipping the replay: there is no {DARPA}", file=sys.stderr)
        return []
    as_text = pyarrow.csv.ConvertOptions(
        column_types={"source": pa.string(), "target": pa.string()}
    )
    table = pyarrow.csv.read_csv(DARPA, convert_options=as_text)
    with tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "first.csv")
        pyarrow.csv.write_csv(table.slice(0, 30_000), first)
        _graphtide("compile")  # as after any first start, and as Isconna is below
        _graphtide("replay", first, "--out", folder)
        table, file = (table.slice(0, 30_000), first) if quick else (table, DARPA)
        ours = seconds(lambda: _graphtide("replay", file, "--out", folder), repeats=2)

    ends = pa.chunked_array(table["source"].chunks + table["target"].chunks)
    sources, targets = np.split(ends.combine_chunks().dictionary_encode().indices.to_numpy(), 2)
    ticks = np.unique(table["time"].to_numpy(), return_inverse=True)[1] + 1
    compiled, lists = numba.njit(_score), (sources.tolist(), targets.tolist(), ticks.tolist())
    compiled(_isconna(), sources[:9], targets[:9], ticks[:9])
    _score(_isconna(), *(column[:9] for column in lists))
    as_published = seconds(lambda: _score(_isconna(), *lists))
    as_tuned = seconds(lambda: compiled(_isconna(), sources, targets, ticks), repeats=2)
    return [
        Row("`graphtide replay`", ours, "s"),
        Row("Isconna's scoring loop, in Python", as_published, "s"),
        Row("The same, compiled by numba", as_tuned, "s"),
        Row("The command's time over that", ours / as_tuned, "x", at_most=5),
    ]


def _graphtide(*arguments: str | Path) -> None:
    command = [Path(sys.executable).with_name("graphtide"), *arguments]
    as_installed = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(command, env=as_installed, check=True, capture_output=True)


def _isconna() -> Any:
    return EdgeNodeCore(2, 3_000, 0.7)


def _score(core: Any, sources: Any, targets: Any, ticks: Any) -> float:
    total = 0.0
    for row in range(len(ticks)):
        total += core.Call(sources[row], targets[row], ticks[row], 1.0, 1.0, 0.5)
    return total


if __name__ == "__main__":
    main(run)
