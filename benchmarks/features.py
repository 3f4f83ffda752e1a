"""`graphtide.score` beside IBM's Snap ML, each from a table of edges to a matrix of features.

The peer is `GraphFeaturePreprocessor` with all its patterns on, and our steps as its batches.
`benchmarks.detection.learning` trains a model on both.
"""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pyarrow as pa
import pyarrow.csv

import graphtide
from benchmarks.detection.sets import AMLSIM, CARDS, WIKIPEDIA, DataSet
from benchmarks.harness import Row, main, seconds
from benchmarks.real_graphs import DATA
from graphtide.models.edge_features.columns import COLUMNS

_PATTERNS = "fan", "degree", "scatter-gather", "temp-cycle", "lc-cycle"
_PEER_STEPS = 3  # that its patterns span


def edges_of(file: Path) -> tuple[pa.Table, np.ndarray]:
    """And their labels. The files are in time order."""
    table = pyarrow.csv.read_csv(file)
    return table.drop_columns("label"), table["label"].to_numpy()


def ours(edges: pa.Table, of: DataSet, aggregation: str = "global") -> np.ndarray:
    rows = graphtide.score(edges, kind=of.kind, step=f"{of.step}s", aggregation=aggregation)
    names = "weight", "score", *(column.name for column in COLUMNS)
    return np.array([rows[name].to_numpy() for name in names]).T


def peers(
    edges: pa.Table, of: DataSet, steps: int = _PEER_STEPS, of_times: bool = False, threads: int = 1
) -> np.ndarray:
    """Its patterns span `steps`. Its statistics of each end's weights, and times, span all."""
    from snapml import GraphFeaturePreprocessor

    ids = pa.chunked_array([*edges["source"].chunks, *edges["target"].chunks])
    ends = ids.dictionary_encode().combine_chunks().indices.to_numpy().reshape(2, -1)
    targets = ends[1] + (ends.max() + 1) * (of.kind == "bipartite")
    times = edges["time"].to_numpy()
    weights = edges["weight"].to_numpy() if of.weighted else np.ones(len(edges))
    rows = np.column_stack([np.arange(len(edges)), ends[0], targets, times - times[0], weights])
    peer = GraphFeaturePreprocessor()
    peer.set_params(
        dict.fromkeys(_PATTERNS, True)
        | {f"{pattern}_tw": steps * of.step for pattern in _PATTERNS}
        | {"lc-cycle_len": 5, "vertex_stats_cols": [3, 4] if of_times else [4]}
        | {"vertex_stats_tw": int(times[-1] - times[0]) + of.step, "num_threads": threads}
    )
    batches = np.split(rows, np.flatnonzero(np.diff(times // of.step)) + 1)
    return np.concatenate([peer.transform(batch)[:, 4:] for batch in batches])


def run(quick: bool) -> list[Row]:
    rows = []
    for of in AMLSIM, CARDS, WIKIPEDIA:
        if not (DATA / of.file).exists():
            continue
        edges = edges_of(DATA / of.file)[0][: 20_000 if quick else None]
        ours(edges[:10_000], of)  # loads the kernels
        peer = min(seconds(partial(peers, edges, of, threads=threads)) for threads in (1, 2))
        for aggregation, column in ("window", "Default window"), ("global", "All of the past"):
            own = seconds(partial(ours, edges, of, aggregation), repeats=2)
            detail = f"{len(edges) / own:,.0f} edges/s"
            detail += f"; the peer {len(edges) / peer:,.0f}" * (aggregation == "global")
            rows.append(Row(of.name, peer / own, "x", detail, column=column))
    for column in dict.fromkeys(row.column for row in rows):
        mean = geometric_mean(row.value for row in rows if row.column == column)
        rows.append(Row("Geometric mean", mean, "x", at_least=2, column=column))
    return rows


if __name__ == "__main__":
    main(run)
