"""Times and decimals, from the numbers and bytes that stand for them.

None of these raises: an odd value in a field that is never read must not cost the record.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from graphtide.stream.decoding.column import Hex
from graphtide.stream.log.walk import varint

UTC_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LOCAL_EPOCH = datetime(1970, 1, 1)  # gives times with no zone, which are in input.timezone

DAY, MILLISECOND, MICROSECOND = timedelta(1), timedelta(milliseconds=1), timedelta(microseconds=1)

_LONGEST_DECIMAL = 128  # bytes, or about 300 digits


def moments(epoch: datetime, unit: timedelta, parts: int = 1) -> Callable[[int], datetime]:
    """Reads counts since the epoch, `parts` of which make a `unit`.

    >>> moments(LOCAL_EPOCH, DAY)(1), moments(LOCAL_EPOCH, DAY)(2**60).year
    (datetime.datetime(1970, 1, 2, 0, 0), 9999)
    """

    def moment(count: int) -> datetime:
        try:
            return epoch + unit * (count // parts)
        except OverflowError:
            return (datetime.max if count > 0 else datetime.min).replace(tzinfo=UTC)

    return moment


def times_of_day(unit: timedelta) -> Callable[[int], str]:
    """As text, since the number would pass for a Unix time.

    >>> times_of_day(MILLISECOND)(47_100_000)
    '13:05:00'
    """
    moment = moments(LOCAL_EPOCH, unit)
    return lambda count: moment(count).time().isoformat()


def as_hex(octets: bytes) -> Hex:
    return Hex(octets.hex())


def big_decimal(octets: bytes) -> int | float:
    """Avro's: the unscaled number as `bytes`, and then the scale as an `int`.

    >>> big_decimal(b"\\x04\\x04\\x00\\x04")
    10.24
    """
    size, start = varint(octets, 0)
    scale, end = varint(octets, start + max(size, 0))
    return decimal(octets[start : start + size], scale) if end == len(octets) else math.nan


def decimal(unscaled: bytes, scale: int) -> int | float:
    """A whole number stays exact, since databases keep ids as decimals.

    >>> decimal(b"\\x04\\xd2", 2), decimal(b"\\x04\\xb0", 2)
    (12.34, 12)
    """
    if len(unscaled) > _LONGEST_DECIMAL:
        return math.nan
    digits = int.from_bytes(unscaled, signed=True)
    if abs(scale) > _LONGEST_DECIMAL:
        return float(f"{digits}e{-scale}")
    power: int = 10 ** abs(scale)
    if scale <= 0:
        return digits * power
    return digits / power if digits % power else digits // power
