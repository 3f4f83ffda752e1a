"""One simulated day with an event of each kind that the real graphs do not tell apart."""

from itertools import chain

import numpy as np

from benchmarks.detection.replaying import Detectors
from benchmarks.detection.simulated import delays, simulate
from graphtide.consumers.demo.traffic import DAY, START, Plant, Traffic

OUTAGE = 1_100  # the minute at which it begins


def medley(detectors: Detectors) -> list[str]:
    """Which events raise no alert with these detectors."""
    traffic = Traffic(attacks={"scan": 600, "flood": 700, "ring": 800})
    desks, servers = traffic.workstations, traffic.servers
    branch, devices = _names("branch", 36), _names("device", 150)
    poller, archive, vault, lab = (_names(n, 1) for n in ("poller", "archive", "vault", "lab"))
    events = [
        *traffic.plants,
        upload := Plant("upload", 400, 1, desks[1:2], vault, 1.0),
        Plant("sweep", 500, 1, poller, devices, 1.0),
        Plant("trickle", 900, 60, desks[:1], servers[-1:], 1.0),
        Plant("approach", 980, 1, branch[1:2].repeat(15), lab, 1.0),
        Plant("bridge", 1_050, 1, branch[:1].repeat(5), servers[:1], 1.0),
    ]
    traffic.plants = [
        *events,
        # A branch office that has no edge to the rest, until the bridge.
        Plant("branch", 0, DAY, branch[:30], branch[30:], 0.1),
        Plant("filing", 0, DAY, desks[1:2], vault, 0.3),  # so the upload is on a familiar pair
        # One of its hosts calls the lab, which a watched one nears by the approach.
        Plant("research", 0, DAY, branch[2:3], lab, 0.05),
        # A busy host that knows all the devices, and calls a few at a time, until the sweep.
        Plant("polling", 0, DAY, poller, devices, 0.1),
        Plant("archiving", 0, DAY, poller.repeat(300), archive, 1.0),
    ]
    alerts = simulate(
        (traffic.minute(minute) for minute in chain(range(OUTAGE), [OUTAGE + 60])),
        heavy=upload,
        alerts={} if detectors is None else {"detectors": detectors},
        proximity={"pairs": [{"source": branch[1], "target": lab[0]}]},
    ).alerts
    missed = [event.name for event in events if min(delays(event, alerts), default=60) >= 60]
    is_outage_found = any(alert.time.timestamp() >= START + OUTAGE * 60 for alert in alerts)
    return missed if is_outage_found else [*missed, "outage"]


def _names(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}-{number}" for number in range(count)], dtype=object)
