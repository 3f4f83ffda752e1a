"""Rejections that only a tracker can make, since they depend on a graph's state."""

import json
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa

from graphtide.stream.decoding import Code
from graphtide.stream.decoding.fields import OWN_MARK
from graphtide.stream.edges import KEPT, kept_of
from graphtide.stream.moments import moment
from graphtide.stream.records import Rejected

_ROWS_AT_ONCE = 10_000


def refuse(graph: str, edges: pa.Table, code: Code, reason: str) -> Iterator[Rejected]:
    """One rejection for each input record that these edges of HELD_COLUMNS came from.

    The journal has no original bytes, so `original` is the edges written out again.
    """
    ordered = edges.sort_by([(name, "ascending") for name in ("partition", "offset", "row")])
    rows = (row for batch in ordered.to_batches(_ROWS_AT_ONCE) for row in batch.to_pylist())
    names = sorted(kept_of(edges))
    for (partition, offset), group in groupby(rows, itemgetter("partition", "offset")):
        record = list(group)
        written = [_as_input(graph, edge) for edge in record]
        is_single = record[0]["row"] < 0
        original = written[0] if is_single else {k: [e[k] for e in written] for k in written[0]}
        # Only those with a value: which columns are empty depends on the edges held beside these.
        columns = {name: [edge[KEPT + name] for edge in record] for name in names}
        if kept := {
            name: own[0] if is_single else own for name, own in columns.items() if any(own)
        }:
            original = {OWN_MARK: 1, **original, "kept": kept}
        yield Rejected(
            code=code.value,
            reason=reason,
            partition=partition,
            offset=offset,
            rows=None if is_single else [edge["row"] for edge in record],
        ).with_original(json.dumps(original, ensure_ascii=False).encode())


def _as_input(graph: str, edge: dict[str, Any]) -> dict[str, Any]:
    return {
        "source": edge["source"],
        "target": edge["target"],
        "time": moment(edge["time"]).isoformat(),
        "weight": edge["weight"],
        "graph": graph,
        "op": "remove" if edge["remove"] else "add",
    }
