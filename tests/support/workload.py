"""Seeded input for crash tests, and the checks that its output must pass."""

import json
import random
from collections import Counter
from itertools import groupby
from operator import itemgetter

from graphtide.stream.log import Topics
from tests.support.log import read_all
from tests.support.scores import published_rows
from tests.support.stepping import edge, encoded

START = 1_700_000_040


def minute_of(graph, minute, partitions, *, edges, scan=0):
    """(partition, value) in time order: single edges, one record of many, and one bad record.

    Weights are whole numbers, so that sums are exact and one edge more or less shows.
    """
    draw = random.Random(f"{graph}/{minute}")
    time = START + 60 * minute

    def usual():
        return f"s{draw.randrange(6)}", f"t{draw.randrange(4)}"

    records = [edge(*usual(), time, weight=draw.randint(1, 9)) for _ in range(edges)]
    many = [
        usual(),
        usual(),
        *((f"new{minute}", f"scanned{minute}.{number}") for number in range(scan)),
    ]
    sources, targets = zip(*many, strict=True)
    records.append(edge(sources, targets, [time] * len(many)))
    records.append(edge(*usual(), time, weight=-1))
    return [
        (number % partitions, encoded(record | {"graph": graph}))
        for number, record in enumerate(records, draw.randrange(partitions))
    ]


def flush(graph):
    return 0, encoded({"op": "flush", "graph": graph})


def output_of(log):
    """By topic, in an order that does not depend on how the graphs took turns."""
    output = {
        name: [json.loads(r.value) for r in read_all(log, getattr(Topics(log.settings), name))]
        for name in ("alerts", "snapshots", "rejected")
    }
    return {
        "alerts": sorted(output["alerts"], key=lambda alert: alert["graph"]),
        "snapshots": sorted(output["snapshots"], key=lambda snapshot: snapshot["graph"]),
        "scores": _untied(sorted(published_rows(log), key=itemgetter("graph"))),
        "rejected": sorted(
            output["rejected"], key=lambda r: (r["partition"], r["offset"], r["code"])
        ),
    }


def _untied(rows):
    """Edges of the same time keep the order of the journal, which differs from run to run."""
    ties = groupby(rows, itemgetter("graph", "time"))
    by_edge = itemgetter("source", "target", "weight")
    return [row for _, tied in ties for row in sorted(tied, key=by_edge)]


def weights_owed(records, rejected):
    """By graph and pair, the sum of every edge in these input records that was not rejected."""
    refused = Counter(
        (rejection["partition"], rejection["offset"], row)
        for rejection in rejected
        for row in rejection["rows"] or [None]
    )
    assert set(refused.values()) <= {1}, "something was rejected twice"
    owed = Counter()
    for record in records:
        sent = json.loads(record.value)
        if sent.get("op") == "flush":
            continue
        is_single = isinstance(sent["source"], str)
        pairs = (
            [(sent["source"], sent["target"])]
            if is_single
            else zip(sent["source"], sent["target"], strict=True)
        )
        for row, pair in enumerate(pairs):
            if not refused.pop((record.partition, record.offset, None if is_single else row), 0):
                owed[sent["graph"], *pair] += sent.get("weight", 1)
    assert not refused, f"rejections of what was never sent: {refused}"
    return owed
