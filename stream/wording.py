"""Counts and lengths of time as people say them."""

_UNITS = {"year": 31_557_600, "day": 86_400, "hour": 3_600, "minute": 60}


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def rough_duration(seconds: float) -> str:
    """In the largest unit of which it holds two.

    >>> rough_duration(1), rough_duration(90), rough_duration(10_000), rough_duration(9e8)
    ('1 second', '90 seconds', '2 hours', '28 years')
    """
    for unit, size in _UNITS.items():
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}s"
    return counted(round(seconds), "second")
