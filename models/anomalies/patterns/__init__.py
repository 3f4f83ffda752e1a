"""The detectors that are not rows of the table of features."""

from collections.abc import Callable, Collection

from graphtide.models.anomalies.history import History
from graphtide.models.anomalies.patterns.dense import DenseGroups
from graphtide.models.anomalies.patterns.distant import DistantPairs
from graphtide.models.anomalies.patterns.drops import Drops
from graphtide.models.anomalies.patterns.paths import Paths
from graphtide.models.anomalies.patterns.pattern import Pattern
from graphtide.models.anomalies.patterns.reconstruction import Unexplained
from graphtide.models.anomalies.patterns.shifts import Shifts
from graphtide.models.anomalies.patterns.spread import Spread
from graphtide.models.anomalies.patterns.surges import Surges
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.state import Parts


def patterns_of(
    history: History, proximity: Proximity, detectors: Collection[str]
) -> Parts[Pattern]:
    """By the detector that turns each on."""
    makers: dict[str, Callable[[History], Pattern]] = {
        "burst": Surges,
        "spread": Spread,
        "distant": lambda history: DistantPairs(history, proximity),
        "paths": Paths if history.kind == "directed" else Pattern,
        "dense": DenseGroups,
        "reconstruction": Unexplained,
        "drop": Drops,
        "shift": Shifts,
    }
    return Parts({name: make(history) for name, make in makers.items() if name in detectors})
