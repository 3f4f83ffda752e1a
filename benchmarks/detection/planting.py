"""Two ways to count the pages for the events of `plant_events.py`, a tool kept with the data.

`by_tool` runs it as it is. `in_process` spares the start of a command for each event, and can
leave out detectors.
"""

import csv
import os
import re
import runpy
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.detection.replaying import Detectors, edges_in, outcome_of, settings_for, to_the_end
from graphtide.consumers.replay.feeding import Replay
from graphtide.stream.edges import Decoded
from graphtide.stream.records import Alert

TOOL = "plant_events.py"
STEP = 60  # seconds

# The tool gives these no names. The row that compares the two ways shows if they have drifted.
_STEPS_BEFORE, _STEPS_AFTER, _PLANTED_WEIGHT = 2_880, 1_200, 60.0
_UNCOUNTED = ("drop", "silence")

Edge = tuple[int, str, str, float]


@dataclass(frozen=True)
class Background:
    name: str
    file: str
    cut: int  # events are planted after this time
    since: int = 0
    weighted: bool = False


class Verdict(NamedTuple):
    pages: int
    right: bool


Verdicts = dict[str, Verdict]  # by event


def by_tool(tool: Path, data: Path, background: Background, seed: int) -> Verdicts:
    options = {
        "--cut": background.cut,
        "--since": background.since,
        "--step": STEP,
        "--seed": seed,
        "--command": Path(sysconfig.get_path("scripts"), "graphtide"),  # may not be on the PATH
    }
    command = [sys.executable, str(tool), str(data / background.file)]
    command += [f"{flag}={value}" for flag, value in options.items()]
    command += ["--weights"] * background.weighted
    defaults = {k: v for k, v in os.environ.items() if not k.startswith("GRAPHTIDE_")}
    with TemporaryDirectory() as scratch:  # the tool leaves its files behind
        environment = defaults | {"TMPDIR": scratch}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return verdicts_in(done.stdout)


def verdicts_in(output: str) -> Verdicts:
    lines = re.findall(r"^(.+?) +(\d+) pages *(WRONG)?$", output, re.MULTILINE)
    verdicts = {event: Verdict(int(pages), not wrong) for event, pages, wrong in lines}
    total = f"{count_right(verdicts)} of {len(verdicts)} right"
    if total not in output.splitlines():
        raise ValueError(f"read {total}, which is not the tool's own total:\n{output}")
    return verdicts


def count_right(verdicts: Verdicts) -> int:
    return sum(verdict.right for verdict in verdicts.values())


def in_process(
    tool: Path, data: Path, background: Background, seed: int, detectors: Detectors
) -> Verdicts:
    trials, settings = (
        _trials(tool, data, background, seed),
        settings_for("directed", STEP, detectors),
    )
    with TemporaryDirectory() as scratch:
        state, learner = Path(scratch, "state"), Replay(settings)
        outcome_of(learner.feed(trials.history))
        learner.save(state)

        def pages_after(chunks: list[Decoded]) -> list[Alert]:
            return to_the_end(Replay.resume(state, settings), chunks).pages

        anyway, verdicts = pages_after(trials.control), {}
        for event, (chunks, nodes) in trials.planted.items():
            count = pages_due_to(nodes, pages_after(chunks), anyway)
            verdicts[event] = Verdict(count, _loaded(tool)["is_right"](event, count))
    return verdicts


def pages_due_to(nodes: set[str], pages: list[Alert], anyway: list[Alert]) -> int:
    """Those about these nodes, or about no node, that do not come without the event too."""
    with_event, without = (
        {(page.time, page.node) for page in run if page.kind not in _UNCOUNTED}
        for run in (pages, anyway)
    )
    return sum(node is None or node in nodes for _, node in with_event - without)


class _Trials(NamedTuple):
    history: list[Decoded]
    control: list[Decoded]  # what follows the cut, with nothing planted
    planted: dict[str, tuple[list[Decoded], set[str]]]  # by event: the input, and its own nodes


@cache
def _trials(tool: Path, data: Path, background: Background, seed: int) -> _Trials:
    theirs, cut, weighted = _loaded(tool), background.cut, background.weighted
    traffic: list[Edge] = theirs["read"](str(data / background.file), background.since)

    def between(start: int, stop: int) -> list[Edge]:
        return [edge for edge in traffic if start <= edge[0] < stop]

    margin, horizon = theirs["LEAD"] * STEP, cut + _STEPS_AFTER * STEP
    newest, planted = max(edge[0] for edge in traffic), {}
    for event, hops in theirs["events"](between(cut - _STEPS_BEFORE * STEP, cut), seed):
        extra = [(cut + margin + 1 + at * STEP, *ends, _PLANTED_WEIGHT) for at, *ends in hops]
        stop = max(edge[0] for edge in extra) + margin
        if stop <= newest:
            chunks = _decoded(between(cut, min(stop, horizon)) + extra, weighted)
            planted[event] = chunks, {node for _, *ends in hops for node in ends}
    history, control = between(background.since, cut), between(cut, horizon)
    return _Trials(_decoded(history, weighted), _decoded(control, weighted), planted)


def _decoded(edges: list[Edge], weighted: bool) -> list[Decoded]:
    """By way of a file, so that they are read as the command would read them."""
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "edges.csv")
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "source", "target", "weight"])
            writer.writerows(sorted(edges))
        return edges_in(path, weighted)


@cache
def _loaded(tool: Path) -> dict[str, Any]:
    return runpy.run_path(str(tool))
