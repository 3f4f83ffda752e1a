"""Colibri-D against starting afresh, and low-rank proximity against the exact solver."""

import time
from functools import partial

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csc_array

from benchmarks.graphs import acpost, skewed
from benchmarks.harness import Row, main, seconds
from graphtide.models.anomalies.colibri.factors import Factors
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.low_rank.walk import LowRankWalk
from graphtide.models.proximity.walk import Walk


def run(quick: bool) -> list[Row]:
    edges = 50_000 if quick else 1_000_000
    return [*_updates(quick), *_stream(quick), *_low_rank_queries(edges)]


def _updates(quick: bool) -> list[Row]:
    """Each method starts from the changed matrix and ends with its core matrix."""
    size, rounds = (300, 3) if quick else (2000, 20)
    random = np.random.default_rng(0)
    matrix = csc_array(acpost(0.05 if quick else 1).matrix)
    energies = matrix.power(2).sum(axis=0)
    sample = np.sort(random.choice(len(energies), size, False, energies / energies.sum()))
    factors = Factors(matrix, sample)
    times = []
    for _ in range(rounds):
        columns = np.repeat(random.choice(sample, size // 100, replace=False), 5)
        rows = random.integers(matrix.shape[0], size=len(columns))
        ends = rows.astype(np.int32), columns.astype(np.int32)
        matrix = matrix + csc_array((np.ones(len(rows)), ends), shape=matrix.shape)
        times.append(seconds(partial(factors.update, matrix)))
    dynamic = float(np.median(times))
    static = seconds(partial(Factors, matrix, sample), repeats=3)
    pseudo = seconds(partial(_pseudo_inverse, matrix, sample), repeats=2)

    probe = matrix @ random.standard_normal((matrix.shape[1], 4))
    sampled = matrix[:, sample]
    expected = sampled @ (_pseudo_inverse(matrix, sample) @ (sampled.T @ probe))
    for found in (factors, Factors(matrix, sample)):
        actual = found.left @ (found.middle @ (found.left.T @ probe))
        np.testing.assert_allclose(actual, expected, atol=1e-8)
    work = f"Colibri-D, {size:,} distinct sampled columns, 1% changed, against"
    ours = f"{dynamic * 1e3:.1f} ms against"
    return [
        Row(f"{work} Colibri-S", static / dynamic, "x", f"{ours} {static * 1e3:,.0f} ms", 10),
        Row(f"{work} CMD", pseudo / dynamic, "x", f"{ours} {pseudo * 1e3:,.0f} ms", 100),
    ]


def _pseudo_inverse(matrix: csc_array, sample: Ints) -> Floats:
    """CMD's core, by the symmetric eigensolver, which is several times quicker than an SVD."""
    sampled = matrix[:, sample]
    values, vectors = eigh((sampled.T @ sampled).toarray(), driver="evd", check_finite=False)
    kept = values > 1e-12 * values[-1]
    halves: Floats = vectors[:, kept] / np.sqrt(values[kept])
    return halves @ halves.T


def _stream(quick: bool) -> list[Row]:
    graph, rows = acpost(0.05 if quick else 1), []
    for pairs, count in [(10, 3000), (5000 if quick else 100_000, 12)]:
        steps = [graph.more(step, pairs) for step in range(count // 3 if quick else count)]
        model = Reconstruction("bipartite", 60)
        start = time.perf_counter()
        for step in steps:
            model.update(step)
        each = (time.perf_counter() - start) / len(steps) * 1e6
        work = f"Reconstruction errors, scoring and learning a step of {pairs:,} edges"
        rows.append(Row(work, each, "µs", f"{each / pairs:.2f} µs an edge"))
    return rows


def _low_rank_queries(edges: int) -> list[Row]:
    view: GraphView = skewed("undirected", edges).view()
    starts = np.random.default_rng(0).choice(len(view), 10, replace=False).tolist()

    def ask(walk: Walk | LowRankWalk) -> tuple[float, Floats]:
        began = time.perf_counter()
        scores = np.array([walk.proximity(start) for start in starts])
        elapsed = (time.perf_counter() - began) / len(starts)
        scores[np.arange(len(starts)), starts] = 0
        return elapsed, scores

    exact_time, exact = ask(Walk.of(view))
    best = np.sort(exact)[:, -20:].sum(axis=1)
    rows = []
    for method in ("b_lin", "nb_lin"):
        elapsed, scores = ask(LowRankWalk(view, method))
        found = np.take_along_axis(exact, np.argsort(scores)[:, -20:], axis=1).sum(axis=1)
        detail = (
            f"{elapsed * 1e3:.1f} ms against {exact_time * 1e3:.1f} ms; its top 20 hold "
            f"{(found / best).mean():.0%} of the proximity of the true top 20"
        )
        work = f"A {method.upper()} query, {edges:,} edges, against the exact solver"
        rows.append(Row(work, exact_time / elapsed, "x", detail))
    return rows


if __name__ == "__main__":
    main(run)
