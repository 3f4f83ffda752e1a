"""Picks the heaviest nodes of many, in an order that a restart does not change."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Texts


def heaviest(weights: Floats, ids: Texts, k: int) -> list[int]:
    """The positions of the k highest weights, from the top down. Ties go by id."""
    if not len(weights):
        return []
    weights = for_ranking(weights)
    least = np.partition(weights, -k)[-k] if k < len(weights) else -np.inf
    leaders = np.flatnonzero(weights >= least)
    table = pa.table({"weight": weights[leaders], "id": pa.array(ids[leaders], pa.large_string())})
    order = pc.select_k_unstable(table, k, [("weight", "descending"), ("id", "ascending")])
    positions: list[int] = leaders[order.to_numpy()].tolist()
    return positions
