"""Colibri-D as the service runs it, on real streams, against Colibri-S in its place."""

import time
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, main
from benchmarks.real_graphs import RealGraph
from graphtide.models.anomalies.colibri import subspace
from graphtide.models.anomalies.colibri.core import Core, write_cosines
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction
from graphtide.models.anomalies.seasons import DAY
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, compile_kernels, kernel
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

Update = Callable[[Core, Ints, Floats], None]


@kernel
def write(cosines: Written[Matrix[Floats]], slots: Ints, rows: Matrix[Floats]) -> None:
    write_cosines(cosines, slots, rows)


def static(core: Core, changed: Ints, cosines: Floats) -> None:
    """Colibri-S on the service's kernels. Like Colibri-D, it gets only the cosines that changed."""
    write(core.cosines, changed, cosines)
    core.rebuild(core.cosines)


def static_by_lapack(core: Core, changed: Ints, cosines: Floats) -> None:
    """Colibri-S as a pivoted Cholesky factor and its inverse. It is spared putting M in place."""
    write(core.cosines, changed, cosines)
    factor, _, rank, _ = lapack.dpstrf(core.cosines.T, tol=subspace.TOLERANCE**2, lower=True)
    lapack.dpotri(factor[:rank, :rank], lower=True, overwrite_c=True)


class Follower:
    """The service's model with one way to update its cores, and the CPU time that it has taken."""

    def __init__(self, update: Update, kind: Kind, step_seconds: int) -> None:
        self.seconds = 0.0  # to score and learn the steps
        self.update_times: list[float] = []  # of those, for each update of a core
        self.accuracies: list[float] = []
        update_times = self.update_times

        class TimedCore(Core):
            def update(self, changed: Ints, cosines: Floats) -> None:
                if len(changed):
                    start = time.thread_time()
                    update(self, changed, cosines)
                    update_times.append(time.thread_time() - start)

        with patch.object(subspace, "Core", TimedCore):
            self._model = Reconstruction(kind, step_seconds)

    def take(self, edges: StepEdges) -> None:
        start = time.thread_time()
        if errors := self._model.update(edges):
            self.accuracies.append(errors.accuracy)
        self.seconds += time.thread_time() - start


def run(quick: bool) -> list[Row]:
    rows: list[Row] = []
    compile_kernels()
    with threadpool_limits(1):  # as in the service
        for stream, step_seconds in STREAMS.items():
            if stream.available():
                steps = stream.steps(step_seconds)[: 100 if quick else None]
                rows += compare(stream.name, stream.kind, step_seconds, steps)
    return rows


def compare(name: str, kind: Kind, step_seconds: int, steps: list[StepEdges]) -> Iterator[Row]:
    dynamic, compiled, _ = followers = [
        Follower(update, kind, step_seconds) for update in (Core.update, static, static_by_lapack)
    ]
    random = np.random.default_rng(0)
    for edges in steps:
        # Whichever goes later finds the caches warm, so the order is drawn for each step.
        for turn in random.permutation(len(followers)):
            followers[turn].take(edges)
    gap = np.abs(np.subtract(dynamic.accuracies, compiled.accuracies)).mean()
    assert gap <= AGREEMENT, f"{name}: the accuracies of Colibri-D and -S differ by {gap}"
    ours, *theirs = (float(np.mean(follower.update_times)) for follower in followers)
    yield Row(name, ours * 1e6, "µs", column="Colibri-D")
    yield Row(name, theirs[0] * 1e6, "µs", column="Colibri-S")
    yield Row(name, theirs[1] * 1e6, "µs", column="S by LAPACK")
    yield Row(name, min(theirs) / ours, "x", column="Quicker S / D", at_least=2)
    yield Row(name, dynamic.seconds / len(steps) * 1e6, "µs", column="A whole step")
    yield Row(name, compiled.seconds / dynamic.seconds, "x", column="S / D, whole steps")
    yield Row(name, float(np.mean(dynamic.accuracies)), "", column="Accuracy")
    yield Row(name, gap, "", column="Mean gap in accuracy", published=False)


if __name__ == "__main__":
    main(run)
