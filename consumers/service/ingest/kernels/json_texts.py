"""From values where they stand in JSON to the buffers of Arrow's strings."""

import numpy as np
from numpy.typing import NDArray

from graphtide.models.compiling import Written, kernel, subroutine

_BACKSLASH, _U = b"\\u"
_ESCAPED = np.frombuffer(bytes.maketrans(b"bfnrt", b"\b\f\n\r\t"), np.uint8)


@kernel
def copy_texts(
    data: NDArray[np.uint8],
    starts: NDArray[np.int32],
    ends: NDArray[np.int32],
    characters: Written[NDArray[np.uint8]],
    offsets: Written[NDArray[np.int32]],
) -> None:
    """Of valid tokens. Resolving escapes only shortens them, so their length is room enough."""
    offsets[0] = written = 0
    for cell in range(len(starts)):
        at, end = starts[cell], ends[cell]
        while at < end:
            byte = data[np.uint64(at)]  # an unsigned index spares the test for a negative one
            if byte != _BACKSLASH:
                characters[np.uint64(written)] = byte
                at, written = at + 1, written + 1
            elif data[at + 1] != _U:
                characters[written] = _ESCAPED[data[at + 1]]
                at, written = at + 2, written + 1
            else:
                point, at = _code_unit(data, at), at + 6
                if 0xD800 <= point < 0xDC00:  # the first half of a surrogate pair
                    point = 0x10000 + (point - 0xD800 << 10) + _code_unit(data, at) - 0xDC00
                    at += 6
                written = _write_utf8(point, characters, written)
        offsets[cell + 1] = written


@subroutine
def _code_unit(data: NDArray[np.uint8], at: int) -> int:
    """Of an escape such as \\u00e9."""
    unit = 0
    for place in range(at + 2, at + 6):
        unit = 16 * unit + (data[place] & 0xF) + 9 * (data[place] >> 6)  # letters are from 0x41
    return unit


@subroutine
def _write_utf8(point: int, characters: NDArray[np.uint8], at: int) -> int:
    length = 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    for place in range(at + length - 1, at, -1):
        characters[place] = 0x80 | point & 0x3F
        point >>= 6
    characters[at] = point | (0xF00 >> length & 0xF0 if length > 1 else 0)
    return at + length
