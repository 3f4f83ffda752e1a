"""A bound on what one record may unpack to.

A null in Avro, or a default in Protobuf, takes no bytes. So a few bytes can stand for billions.
"""

from graphtide.stream.registry.errors import MisfitError

FREE_VALUES = 1_000
OBJECT_COST = 4  # an object takes the memory of about this many values

_VALUES_PER_BYTE = 16
_MOST_VALUES = 4_000_000


class Allowance:
    def __init__(self) -> None:
        self._left = 0

    def renew(self, record_bytes: int) -> None:
        self._left = min(FREE_VALUES + _VALUES_PER_BYTE * record_bytes, _MOST_VALUES)

    def spend(self, values: int) -> None:
        self._left -= values
        if self._left < 0:
            raise MisfitError("it holds too many values for its size")
