"""What a user may choose about the monitor."""

from dataclasses import dataclass
from typing import Literal, get_args

DetectorName = Literal[
    "burst",
    "fan",
    "unfamiliar",
    "distant",
    "persistence",
    "dense",
    "drop",
    "reconstruction",
    "shift",
    "silence",
]
DETECTORS: tuple[DetectorName, ...] = get_args(DetectorName)


@dataclass(frozen=True, slots=True)
class Tuning:
    """The `[alerts]` settings. None of them shapes the stored state."""

    sensitivity: float = 1.0
    warm_up: int | None = None  # microseconds
    mute: tuple[str, ...] = ()
    detectors: tuple[DetectorName, ...] = DETECTORS
    unit: str | None = None
    seed: int = 0
