"""Turns columns of JSON into an object for each row, at a fifth of the cost of a dict for each."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel

Bytes = NDArray[np.uint8]

_GAP = b",\n  "  # after each cell. JSON escapes a line break, so none is inside one.
_LINE_BREAK, _CLOSING_BRACE = b"\n}"


def json_rows(heads: Sequence[bytes], columns: Sequence[bytes], count: int) -> list[bytes]:
    """`columns` are lists of `count` cells, indented by two. Each cell gets its column's head.

    >>> json_rows([b'{"a":', b'"b":'], [b"[\\n  1,\\n  2\\n]", b'[\\n  "x",\\n  null\\n]'], 2)
    [b'{"a":1,"b":"x"}', b'{"a":2,"b":null}']
    """
    cells = [column[4:-2] + _GAP for column in columns]
    (head_text, head_starts), (text, starts) = _joined(heads), _joined(cells)
    out, ends = (
        np.empty(len(text) + count * len(head_text), np.uint8),
        np.zeros(count + 1, np.int64),
    )
    _interleave(head_text, head_starts, text, starts[:-1], out, ends)
    return [out[start:end].tobytes() for start, end in pairwise(ends.tolist())]


def _joined(texts: Sequence[bytes]) -> tuple[Bytes, Ints]:
    return np.frombuffer(b"".join(texts), np.uint8), np.cumsum([0, *map(len, texts)])


@kernel
def _interleave(
    heads: Bytes, head_starts: Ints, text: Bytes, cursors: Written[Ints], out: Written[Bytes],
    ends: Written[Ints],
) -> None:  # fmt: skip
    at = 0
    for row in range(1, len(ends)):
        for column in range(len(cursors)):
            for byte in heads[head_starts[column] : head_starts[column + 1]]:
                out[at] = byte
                at += 1
            for byte in text[cursors[column] :]:
                if byte == _LINE_BREAK:
                    break
                out[at] = byte
                at += 1
                cursors[column] += 1
            cursors[column] += 3  # the rest of the gap
        out[at - 1], ends[row] = _CLOSING_BRACE, at  # in place of the last comma
