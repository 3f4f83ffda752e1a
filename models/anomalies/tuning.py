"""What a user may choose about the monitor."""

from dataclasses import dataclass
from typing import Literal, get_args

DetectorName = Literal[
    "burst",
    "count",
    "fan",
    "strangers",
    "spread",
    "unfamiliar",
    "distant",
    "persistence",
    "paths",
    "dense",
    "drop",
    "reconstruction",
    "shift",
    "silence",
]
DETECTORS: tuple[DetectorName, ...] = get_args(DetectorName)
SAMPLES = 128


@dataclass(frozen=True, slots=True)
class Tuning:
    """The `[alerts]` settings. Stored state opens under any of them."""

    sensitivity: float = 1.0
    warm_up: int | None = None  # microseconds
    mute: tuple[str, ...] = ()
    holidays: tuple[str, ...] = ()
    holiday_timezone: str = "UTC"
    detectors: tuple[DetectorName, ...] = DETECTORS
    unit: str | None = None
    reconstruction_samples: int = SAMPLES
    seed: int = 0
