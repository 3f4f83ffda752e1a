"""Finds the values in JSON objects that have one layout."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphtide.consumers.service.ingest.kernels.json_tokens import (
    DONE,
    FAILED,
    FIRST_KEY,
    FIRST_VALUE,
    OPEN_ARRAY,
    OUTSIDE,
    STRING,
    TOP_OBJECT,
    VALUE,
    after_token,
    next_token,
)
from graphtide.models.compiling import Matrix, kernel

UNREAD = -1
_ENDS = 0b11  # the first two columns are the source and the target


class Layout(NamedTuple):
    spelling: NDArray[np.uint8]  # the keys in order, each with its quotes
    key_starts: NDArray[np.int64]  # in `spelling`, and then its end
    columns: NDArray[np.int64]  # for each key, or UNREAD
    kinds: NDArray[np.int64]  # of token that each column may hold


class Cells(NamedTuple):
    """Each matrix has a row for each column."""

    starts: Matrix[NDArray[np.int32]]  # of each value in the data, without its quotes
    ends: Matrix[NDArray[np.int32]]
    before: Matrix[NDArray[np.int64]]  # how many values come before each record's, and in all
    edges: NDArray[np.int64]  # of each record: -1 for a lone edge, and 0 if it does not fit


@kernel
def find_cells(
    data: NDArray[np.uint8],
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    layout: Layout,
    most_edges: int,
    most_growth: int,
    cells: Cells,
) -> None:
    """Of the records that lie between these starts and ends. `cells.before` starts at zero."""
    spelling, key_starts, columns, kinds = layout
    cell_starts, cell_ends, before, edges = cells
    for record in range(len(starts)):
        # 1. Walk the tokens, for as long as they are valid and fit the layout.
        for column in range(len(kinds)):
            before[column, record + 1] = before[column, record]
        at, end, expected, nesting = starts[record], ends[record], VALUE, OUTSIDE
        key, column = 0, UNREAD
        arrays = 0  # a bit for each column that holds an array
        while expected < DONE:
            kind, start, at = next_token(data, at, end)
            fits = True
            if expected <= FIRST_VALUE and column != UNREAD:  # a value, or an array of them
                cell = before[column, record + 1]
                if kind & kinds[column] and cell < cell_starts.shape[1]:
                    cell_starts[column, cell] = start + (kind == STRING)
                    cell_ends[column, cell] = at - (kind == STRING)
                    before[column, record + 1] = cell + 1
                else:
                    fits = kind == OPEN_ARRAY and nesting == TOP_OBJECT
                    arrays |= 1 << column
            elif FIRST_VALUE < expected <= FIRST_KEY and nesting == TOP_OBJECT:  # the next key
                fits = key < len(columns) and at - start == key_starts[key + 1] - key_starts[key]
                if fits:
                    for place in range(at - start):
                        fits &= data[start + place] == spelling[key_starts[key] + place]
                    key, column = key + 1, columns[key]
            expected, nesting = after_token(kind, expected, nesting) if fits else (FAILED, 0)
        # 2. Arrays have one length, and single values may not make the record grow too much.
        fits = expected == DONE and key == len(columns) and (arrays == 0 or arrays & _ENDS != 0)
        longest, repeated = 1, 0
        for column in range(len(kinds)):
            first = before[column, record]
            count = before[column, record + 1] - first
            if count == 1:
                repeated += cell_ends[column, first] - cell_starts[column, first]
            else:
                fits &= longest == 1 or longest == count
                longest = count
        room = most_growth * (end - starts[record])
        if fits and longest <= most_edges and longest * repeated <= room:
            edges[record] = longest if arrays else -1
        else:
            edges[record] = 0
            for column in range(len(kinds)):
                before[column, record + 1] = before[column, record]
