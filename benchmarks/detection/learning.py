"""One fixed model on each edge's features, and on those of Snap ML."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.detection.bench import Bench
from benchmarks.detection.sets import AMLSIM, BITCOIN, CARDS, WIKIPEDIA, DataSet
from benchmarks.features import edges_of, ours, peers
from benchmarks.harness import Row

_TRAINING = 0.6  # the first share of the rows
_PEER_CHOICES = [(steps, of_times) for steps in (1, 3, 10) for of_times in (False, True)]
_AIMS = {BITCOIN: 0.63}


def rows(bench: Bench) -> Iterator[Row]:
    sets = [of for of in (BITCOIN, AMLSIM, CARDS, WIKIPEDIA) if bench.has(bench.data / of.file)]
    choices = ("global",), ("window",), *_PEER_CHOICES
    jobs = {of: [bench.start(precision, bench.data, of, *each) for each in choices] for of in sets}
    for of, started in jobs.items():
        whole, window, *of_peer = (job.result() for job in started)
        steps, of_times = _PEER_CHOICES[np.argmax(of_peer)]
        best = f"Snap ML {max(of_peer):.3f} at its best, over {steps} steps" + ", times" * of_times
        detail = f"{window:.3f} on the default window; {best}"
        aim = max(_AIMS.get(of, 0), *of_peer)
        yield Row(f"{of.name}: average precision", whole, "", detail, at_least=aim)


def precision(data: Path, of: DataSet, *choice: object) -> float:
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.metrics import average_precision_score

    edges, labels = edges_of(data / of.file)
    features = (ours if isinstance(choice[0], str) else peers)(edges, of, *choice)
    cut = int(_TRAINING * len(labels))
    known = np.nan_to_num(features[:cut], nan=-1)
    features = features[:, known.min(axis=0) < known.max(axis=0)]
    # On its defaults, a few rare labels make it overshoot, and the seed then decides the figure.
    model = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=200, l2_regularization=1, early_stopping=False, random_state=0
    ).fit(features[:cut], labels[:cut])
    return float(average_precision_score(labels[cut:], model.predict_proba(features[cut:])[:, 1]))
