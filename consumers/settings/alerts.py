"""The settings of alerts. All but `labels` are also fields of `models.anomalies.tuning.Tuning`."""

import re
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from graphtide.models.anomalies.seasons import Days, zone_named
from graphtide.models.anomalies.tuning import DETECTORS, SAMPLES, DetectorName, Tuning
from graphtide.stream.records import OWN_LABELS
from graphtide.stream.settings.base import Duration, Section


def _days_as_text(value: object) -> str:
    """TOML has dates of its own, which need no quotes."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    Days.parse(text)
    return text


def _with_valid_names(labels: dict[str, str]) -> dict[str, str]:
    """By Alertmanager's rule, as it would refuse the whole alert."""
    for name in labels:
        if name in OWN_LABELS:
            raise ValueError(f"{name!r} is one of graphtide's own labels: {', '.join(OWN_LABELS)}")
        if not re.fullmatch(r"(?!__|\d)\w+", name, re.ASCII):
            raise ValueError(
                f"{name!r} is no name for a label; use ASCII letters, digits and _, "
                "and begin with neither a digit nor __"
            )
    return labels


_Pattern = Annotated[str, Field(min_length=1)]
_Labels = Annotated[
    dict[str, Annotated[str, Field(min_length=1, max_length=200)]],
    AfterValidator(_with_valid_names),
]


class AlertSettings(Section):
    """What is worth an alert."""

    sensitivity: float = Field(default=1.0, gt=0, le=100)
    """Divides every threshold. Above 1 gives more alerts, below 1 fewer."""
    warm_up: Duration | None = None
    """The event time for which a new graph only learns. By default a day, but at least 21 steps
    that hold edges and at most 240; for `silence`, 21."""
    mute: tuple[_Pattern, ...] = ()
    """Nodes whose edges raise no alert, as patterns (`scanner-*`) or networks (`10.1.0.0/16`)."""
    labels: dict[_Pattern, _Labels] = Field(default_factory=dict)
    """Labels for the alerts of the nodes that match, as in `{ "pay-*" = { team = "payments" } }`.
    The keys are as in `mute`, and the more specific wins."""
    holidays: tuple[Annotated[str, BeforeValidator(_days_as_text)], ...] = ()
    """Days on which a quiet graph raises no `drop` and no critical `silence`: dates (`2025-11-27`),
    days of every year (`12-25`), and ranges of either (`12-24..01-02`)."""
    holiday_timezone: str = "UTC"
    """The zone in which those days begin and end, such as `America/New_York`. It is independent of
    `input.timezone`."""
    detectors: tuple[DetectorName, ...] = DETECTORS
    """The detectors that may raise alerts."""
    unit: str | None = Field(default=None, min_length=1, max_length=40)
    """What weights count, such as `bytes`. Summaries then say `sent 9,000 bytes`."""
    reconstruction_samples: int = Field(default=SAMPLES, ge=1, le=1_024)
    """How many sources, and how many targets, Colibri samples as the patterns of usual traffic.
    From 1 to 1,024. More explain more of it, and cost more time and memory."""
    seed: int = Field(default=0, ge=0)
    """Seeds the sampling of Colibri's columns."""

    def tuning(self) -> Tuning:
        return Tuning(**{key: value for key, value in self if key != "labels"})

    @field_validator("holidays", mode="before")
    @classmethod
    def _is_list(cls, holidays: object) -> object:
        if isinstance(holidays, str | date):
            raise ValueError('expected a list, such as ["2025-11-27", "12-25"]')
        return holidays

    @field_validator("holiday_timezone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        return zone_named(name).key
