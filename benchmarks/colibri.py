"""Colibri-D as the service runs it, on real streams, against Colibri-S in its place."""

import time
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, main, seconds
from benchmarks.real_graphs import RealGraph
from graphtide.models.anomalies.colibri import subspace
from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.reconstruction import DAY, Reconstruction
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Kind

STREAMS = {  # with the seconds of a step
    RealGraph("DARPA, steps of a minute", "darpa.csv.gz", "bipartite"): 60,
    RealGraph("Flights, steps of a day", "flights.csv.gz", "bipartite"): DAY,
    RealGraph("CollegeMsg, steps of an hour", "collegemsg.txt.gz", "directed"): 3_600,
    RealGraph("Bitcoin OTC, steps of a day", "bitcoin-otc-labelled.csv.gz", "directed"): DAY,
}
# Either may leave out any column within the tolerance of the others, so their bases can differ.
AGREEMENT = 0.01  # of a step's accuracy, on average


class StaticCore(Core):
    """Colibri-S at every update. Like Colibri-D, it is given only the cosines that changed."""

    def update(self, changed: Ints, cosines: Floats) -> None:
        if len(changed):
            self.cosines[changed] = cosines
            self.cosines[:, changed] = cosines.T
            self.rebuild(self.cosines)


class Follower:
    """The service's model with one kind of core, and the time that it has taken."""

    def __init__(self, core: type[Core], kind: Kind, step_seconds: int) -> None:
        self.seconds = 0.0  # to score and learn the steps
        self.core_times: list[float] = []  # of those, to keep the core
        self.accuracies: list[float] = []
        core_times = self.core_times

        class TimedCore(core):
            def update(self, changed: Ints, cosines: Floats) -> None:
                core_times.append(seconds(partial(super().update, changed, cosines)))

        with patch.object(subspace, "Core", TimedCore):
            self._model = Reconstruction(kind, step_seconds)

    def take(self, edges: StepEdges) -> None:
        start = time.perf_counter()
        if errors := self._model.update(edges):
            self.accuracies.append(errors.accuracy)
        self.seconds += time.perf_counter() - start


def run(quick: bool) -> list[Row]:
    rows: list[Row] = []
    with threadpool_limits(1):  # as in the service
        for stream, step_seconds in STREAMS.items():
            if stream.available():
                steps = stream.steps(step_seconds)[: 100 if quick else None]
                rows += compare(stream.name, stream.kind, step_seconds, steps)
    return rows


def compare(name: str, kind: Kind, step_seconds: int, steps: list[StepEdges]) -> Iterator[Row]:
    dynamic, static = followers = [
        Follower(core, kind, step_seconds) for core in (Core, StaticCore)
    ]
    random = np.random.default_rng(0)
    for edges in steps:
        # Whichever goes second finds the caches warm, so the order is drawn for each step.
        for turn in random.permutation(2):
            followers[turn].take(edges)
    gap = np.abs(np.subtract(dynamic.accuracies, static.accuracies)).mean()
    assert gap <= AGREEMENT, f"{name}: the accuracies of Colibri-D and -S differ by {gap}"
    yield Row(name, dynamic.seconds / len(steps) * 1e3, "ms", column="A step with Colibri-D")
    yield Row(name, static.seconds / len(steps) * 1e3, "ms", column="With Colibri-S")
    yield Row(name, static.seconds / dynamic.seconds, "x", column="S / D")
    cores = sum(static.core_times) / sum(dynamic.core_times)
    yield Row(name, cores, "x", column="S / D, the core alone")
    yield Row(name, gap, "", column="Mean gap in accuracy", published=False)


if __name__ == "__main__":
    main(run)
