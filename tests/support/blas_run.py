"""Prints, as JSON, the BLAS that this process runs on and its output for a few streams.

The streams are full of ties: equal scans, and nodes that all behave alike.
"""

import json
import random
import sys

from threadpoolctl import threadpool_info

from graphtide.consumers.tracking.events import StepClosed
from graphtide.stream.records import Alert, Snapshot
from tests.support import workload
from tests.support.tracking import Driven


def chaos(minute):
    """The first graph of the chaos run."""
    scan = 2_100 if minute == 10 else 40 * (minute % 12 == 6)
    for _, value in workload.minute_of("graph-0", minute, 4, edges=20, scan=scan)[:-1]:
        sent = json.loads(value)
        if "weight" in sent:
            yield sent["source"], sent["target"], sent["weight"]
        else:
            yield from ((*pair, 1) for pair in zip(sent["source"], sent["target"], strict=True))


def equal_scans(minute):
    draw = random.Random(minute)
    yield from ((f"s{draw.randrange(6)}", f"t{draw.randrange(4)}", 1) for _ in range(20))
    for scanner in range(5):
        first = 10 * draw.randrange(12)
        yield from ((f"scanner{minute % 7}.{scanner}", f"h{first + n}", 1) for n in range(20))


def alike(minute):
    for pc in range(90):
        yield from ((f"pc{pc}", f"server{(pc + n) % 30}", 1) for n in range(3 + minute % 2))
    if minute % 9 == 8:
        yield from ((f"pc{pc}", f"odd{minute}.{n}", 1) for pc in (1, 31) for n in range(60))


def output_of(stream, kind, minutes):
    settings = {"alerts__warm_up": "3m", "snapshots__every": "2m", "limits__nodes": 2_000}
    watched = [{"node": "s0"}, {"node": "pc1"}]
    driven = Driven(graph__kind=kind, proximity__watch=watched, **settings)
    for minute in range(minutes):
        time = workload.START + 60 * minute
        driven.send(*((source, target, time, weight) for source, target, weight in stream(minute)))
    driven.flush()
    return {
        "alerts": [alert.model_dump(mode="json") for alert in driven.of(Alert)],
        "snapshots": [snapshot.model_dump(mode="json") for snapshot in driven.of(Snapshot)],
        "steps": [[step.score, step.accuracy] for step in driven.of(StepClosed)],
    }


if __name__ == "__main__":
    minutes, kinds = int(sys.argv[1]), sys.argv[2:]
    output = {
        f"{stream.__name__}, {kind}": output_of(stream, kind, minutes)
        for stream in (chaos, equal_scans, alike)
        for kind in kinds
    }
    blas = sorted({(lib["architecture"], lib["num_threads"]) for lib in threadpool_info()})
    json.dump({"blas": blas, "output": output}, sys.stdout)
