"""A score for each edge, for those who would rather rank edges than read alerts."""

from collections.abc import Iterable

import numpy as np

from graphtide.models.anomalies.baselines.history import SOURCE, Activity
from graphtide.models.anomalies.colibri.reconstruction import StepErrors
from graphtide.models.anomalies.detectors.base import Findings
from graphtide.models.arrays import Floats

STRANGER, UNEXPLAINED = 0.4, 0.2  # the most that each adds to a strength


def edge_scores(
    activity: Activity, findings: Iterable[Findings], errors: StepErrors | None, sensitivity: float
) -> Floats:
    """The strongest signal on the pair or either end, plus two hints too weak for an alert.

    One is that the source has little history. The other is Colibri's error for the target.
    """
    by_end, strengths = np.zeros(len(activity.ends.slots)), np.zeros(len(activity.edges))
    for found in findings:
        if found.by_end is not None:
            np.maximum(by_end, found.by_end, out=by_end)
        if found.by_row is not None:
            np.maximum(strengths, found.by_row, out=strengths)
    np.maximum(strengths, by_end[activity.ends_of].max(axis=0), out=strengths)
    strengths += (STRANGER / np.sqrt(1 + activity.ends.experience))[activity.ends_of[SOURCE]]
    if errors and errors.step == activity.edges.step:
        unexplained = errors.targets.errors
        strengths += (UNEXPLAINED * unexplained / (1 + unexplained))[errors.target_of]
    scores: Floats = 10 * np.log2(1 + sensitivity * strengths)
    return scores
