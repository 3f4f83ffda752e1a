"""What every section of the settings is built from."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer

from graphtide.stream.settings.choices import LenientChoices

SECOND = 1_000_000  # times and durations are whole microseconds

_UNITS = {
    "w": 604_800 * SECOND,
    "d": 86_400 * SECOND,
    "h": 3_600 * SECOND,
    "m": 60 * SECOND,
    "s": SECOND,
    "ms": 1_000,
}
_WORDS = {"week": "w", "day": "d", "hour": "h", "hr": "h", "minute": "m", "min": "m"}
_WORDS |= {"second": "s", "sec": "s"}
_PART = r"(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*"
_LONGEST = 36_500 * _UNITS["d"]


class Section(LenientChoices):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )


def parse_duration(value: object) -> int:
    """Microseconds in a duration such as "90s" or "1h30m".

    >>> parse_duration("1m30s"), parse_duration("2 Minutes")
    (90000000, 120000000)
    """
    value = f"{value.total_seconds():f}s" if isinstance(value, timedelta) else value
    text = re.sub("[A-Za-z]+", lambda unit: _short_unit(unit[0]), str(value).strip())
    if text == "0":
        return 0
    if not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError(f'{value!r} is not a duration such as "30s"; units are ms, s, m, h, d, w')
    total = sum(float(count) * _UNITS[unit] for count, unit in re.findall(_PART, text))
    if total > _LONGEST:
        raise ValueError(f"{value!r} is more than a hundred years")
    return round(total)


def _short_unit(unit: str) -> str:
    if unit in ("M", "MS"):  # months, to many
        return unit
    return _WORDS.get(unit.lower().removesuffix("s"), unit.lower())


def format_duration(microseconds: int) -> str:
    """The duration in the largest unit that divides it.

    >>> format_duration(90_000_000)
    '90s'
    """
    for unit, size in _UNITS.items():
        if microseconds >= size and microseconds % size == 0:
            return f"{microseconds // size}{unit}"
    return f"{microseconds / 1_000:.3f}ms" if microseconds else "0s"


Duration = Annotated[
    int, BeforeValidator(parse_duration), PlainSerializer(format_duration, return_type=str)
]
PositiveDuration = Annotated[Duration, Field(gt=0)]


def duration(default: str) -> int:
    """A default for a Duration field, written as users write it."""
    return Field(default=default)  # type: ignore[return-value]
