"""The AUC of the edge scores, with one sample for each pair and step."""

from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv
from scipy.stats import rankdata

from graphtide.consumers.tracking.events import StepClosed
from graphtide.models.arrays import Floats
from graphtide.stream.settings.base import SECOND

_SAMPLE = ["time", "source", "target"]


@cache
def labelled_rows(path: Path) -> pa.Table:
    """For scoring. Nothing read here goes to the pipeline."""
    ids = {"source": pa.string(), "target": pa.string()}
    options = csv.ConvertOptions(column_types=ids, include_columns=[*_SAMPLE, "label"])
    return csv.read_csv(path, convert_options=options)


def samples(rows: pa.Table, step: int, steps: list[StepClosed]) -> pa.Table:
    """`time`, `attack` and `score`. A sample is an attack if any of its rows is."""
    starts = rows["time"].to_numpy() // step * step
    stepped = rows.drop_columns("time").append_column("time", pa.array(starts))
    labels = stepped.group_by(_SAMPLE).aggregate([("label", "max")])
    scored = labels.join(_edge_scores(steps), _SAMPLE, join_type="inner")
    if len(scored) != len(labels):  # leaving out the hard ones would raise the AUC
        raise ValueError(f"{len(scored):,} scores for {len(labels):,} samples")
    attack = scored["label_max"].to_numpy() == 1
    return pa.table({"time": scored["time"], "attack": attack, "score": scored["score"]})


def auc_since(scored: pa.Table, since: int) -> float:
    late = scored["time"].to_numpy() >= since
    return auc(scored["attack"].to_numpy()[late], scored["score"].to_numpy()[late])


def auc(attack: NDArray[np.bool_], scores: Floats) -> float:
    attacks = int(attack.sum())
    above = rankdata(scores)[attack].sum() - attacks * (attacks + 1) / 2
    return float(above / attacks / (len(attack) - attacks))


def _edge_scores(steps: list[StepClosed]) -> pa.Table:
    scored = [(step.time // SECOND, *step.pairs) for step in steps if step.pairs]
    columns = {
        "time": [np.full(len(edges), start) for start, edges, _ in scored],
        "source": [edges.sources for _, edges, _ in scored],
        "target": [edges.targets for _, edges, _ in scored],
        "score": [scores().scores for _, _, scores in scored],
    }
    return pa.table({name: np.concatenate(parts) for name, parts in columns.items()})
