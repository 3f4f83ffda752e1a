"""A score for each edge, for those who would rather rank edges than read alerts."""

import numpy as np

from graphtide.models.anomalies.baselines.history import Activity
from graphtide.models.arrays import Floats


def edge_scores(activity: Activity, strengths: Floats) -> Floats:
    scores: Floats = 10 * np.log2(1 + strengths[activity.ends_of].max(axis=0))
    return scores
