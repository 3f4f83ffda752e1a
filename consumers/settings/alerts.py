"""The settings of the anomaly monitor. Each is also a field of `models.anomalies.tuning.Tuning`."""

from typing import Annotated

from pydantic import Field

from graphtide.models.anomalies.tuning import DETECTORS, SAMPLES, DetectorName
from graphtide.stream.settings.base import Duration, Section


class AlertSettings(Section):
    """What is worth an alert."""

    sensitivity: float = Field(default=1.0, gt=0, le=100)
    """Divides every threshold. Above 1 gives more alerts, below 1 fewer."""
    warm_up: Duration | None = None
    """The event time for which a new graph only learns. By default a day of steps that hold edges,
    but at least 21 and at most 240; for `silence`, 21."""
    mute: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    """Nodes whose edges raise no alert, as patterns (`scanner-*`) or networks (`10.1.0.0/16`)."""
    detectors: tuple[DetectorName, ...] = DETECTORS
    """The detectors that may raise alerts."""
    unit: str | None = Field(default=None, min_length=1, max_length=40)
    """What weights count, such as `bytes`. Summaries then say `sent 9,000 bytes`."""
    reconstruction_samples: int = Field(default=SAMPLES, ge=1, le=1_024)
    """How many sources, and how many targets, Colibri samples as the patterns of usual traffic.
    From 1 to 1,024. More explain more of it, and cost more time and memory."""
    seed: int = Field(default=0, ge=0)
    """Seeds the sampling of Colibri's columns."""
