"""Every reason for which input is rejected. The codes are public, and label a metric."""

from enum import StrEnum


class Code(StrEnum):
    EMPTY = "empty"
    NOT_UTF8 = "not_utf8"
    BINARY_FORMAT = "binary_format"
    UNKNOWN_SCHEMA = "unknown_schema"
    NOT_JSON = "not_json"
    BAD_SHAPE = "bad_shape"
    MISSING_FIELD = "missing_field"
    BAD_ID = "bad_id"
    BAD_TIME = "bad_time"
    FUTURE_TIME = "future_time"
    STRAY_TIME = "stray_time"
    BAD_WEIGHT = "bad_weight"
    BAD_OP = "bad_op"
    LIMIT_RECORD_BYTES = "limit_record_bytes"
    LIMIT_ID_LENGTH = "limit_id_length"
    LIMIT_EDGES_PER_RECORD = "limit_edges_per_record"
    TOO_OLD = "too_old"
    LIMIT_NODES = "limit_nodes"
    LIMIT_EDGES = "limit_edges"
    LIMIT_GRAPHS = "limit_graphs"
    GRAPH_FAILED = "graph_failed"


CODES: dict[Code, str] = {
    Code.EMPTY: "The record holds only blanks, or empty arrays.",
    Code.NOT_UTF8: "The record is not UTF-8, or the line is not in its file's encoding.",
    Code.BINARY_FORMAT: "The record is binary data that does not fit its schema, or has none.",
    Code.UNKNOWN_SCHEMA: "The registry has no usable schema with the record's id.",
    Code.NOT_JSON: "The record is text, but not JSON.",
    Code.BAD_SHAPE: "The JSON holds no object, its arrays differ in length, "
    "or a row does not fit its file's columns.",
    Code.MISSING_FIELD: "The source or the target is absent or empty, both are a placeholder "
    "such as `-`, or a time that is needed is absent.",
    Code.BAD_ID: "An id or a graph's name is neither valid text nor a whole number.",
    Code.BAD_TIME: "The time cannot be read, does not exist, or is before 1970.",
    Code.FUTURE_TIME: "The time is more than `limits.future` ahead of the wall clock.",
    Code.STRAY_TIME: "The row is one of a few in its file that are dated far beyond the others.",
    Code.BAD_WEIGHT: "The weight is neither 0 nor a number from 1e-50 to 1e50.",
    Code.BAD_OP: "`op` is not `add` or `remove`.",
    Code.LIMIT_RECORD_BYTES: "The record or line is larger than `limits.record_bytes`.",
    Code.LIMIT_ID_LENGTH: "An id or a graph's name is longer than `limits.id_length`.",
    Code.LIMIT_EDGES_PER_RECORD: "The record holds more edges than `limits.edges_per_record`.",
    Code.TOO_OLD: "The edge is older than the graph's window, or is a removal that comes too late "
    "to be put in order.",
    Code.LIMIT_NODES: "The edge would take its graph past `limits.nodes`.",
    Code.LIMIT_EDGES: "The edge would take its graph past `limits.edges`.",
    Code.LIMIT_GRAPHS: "The edge would start a graph past `limits.graphs`.",
    Code.GRAPH_FAILED: "The edge's graph has stopped after an error.",
}


class RefusalError(Exception):
    """One record or value is refused. It ends as a `Rejected`, and never reaches a caller."""

    def __init__(self, code: Code, reason: str) -> None:
        self.code = code
        self.reason = reason


class NoEndError(RefusalError):
    """The record lacks an end. That is no fault if another mapping makes an edge of it."""


def shown(value: object) -> str:
    """A user's value as it may stand in a message: short, on one line, with no escapes.

    >>> shown("a\\nb"), shown([1]), shown(True)
    ("'a\\\\nb'", 'an array', 'true')
    """
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    if isinstance(value, bool):
        return str(value).lower()
    text = repr(value[:100]) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
