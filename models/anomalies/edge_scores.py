"""A score for each edge, for those who would rather rank edges than read alerts."""

from collections.abc import Collection

import numpy as np

from graphtide.models.anomalies.baselines.history import Activity
from graphtide.models.anomalies.detectors.base import Findings
from graphtide.models.arrays import Bools, Floats


def edge_scores(
    heard: Bools, activity: Activity, findings: Collection[Findings], sensitivity: float
) -> Floats:
    """The highest strength on the pair or on either end, plus every detector's hints.

    `activity` holds the rows that were `heard`. The others score 0.
    """
    by_end, strengths = np.zeros(len(activity.ends)), np.zeros(len(activity.edges))
    for found in findings:
        if found.by_end is not None:
            np.maximum(by_end, found.by_end, out=by_end)
        if found.by_row is not None:
            np.maximum(strengths, found.by_row, out=strengths)
    np.maximum(strengths, by_end[activity.ends_of].max(axis=0), out=strengths)
    strengths += sum(found.hints for found in findings)
    scores = np.zeros(len(heard))
    scores[heard] = 10 * np.log2(1 + sensitivity * strengths)
    return scores
