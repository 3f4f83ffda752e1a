"""A user's DataFrame, or any other table, as Arrow's."""

from typing import Any

import pyarrow as pa

from graphtide.stream.errors import GraphtideError


def as_arrow(table: Any) -> pa.Table:
    if hasattr(table, "reset_index") and hasattr(table, "columns"):
        return _from_pandas(table)
    advice = "; call its collect() first" if hasattr(table, "collect") else ""
    try:
        return pa.table(table)
    except (TypeError, ValueError, pa.ArrowException) as error:
        problem = f"cannot read the {type(table).__name__} as a table"
        raise GraphtideError(problem + (advice or f": {error}")) from None


def _from_pandas(frame: Any) -> pa.Table:
    """Arrow's own conversion loses some indexes, and fails whole for one untidy column."""
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        is_column = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=is_column, allow_duplicates=True)
    return pa.table([_column(values) for _, values in frame.items()], list(map(str, frame.columns)))


def _column(values: Any) -> pa.Array:
    if values.dtype.name.startswith("period"):
        values = values.dt.start_time
    try:
        return pa.array(values)
    except (OverflowError, pa.ArrowException):  # objects of several types, or of none of Arrow's
        return pa.array(values.astype(object).map(str, na_action="ignore"))
