"""Workers and eight graphs on real Kafka, under SIGKILL, SIGSTOP, restarts and network partitions.

Edges flow throughout, and after each fault the output must resume within a minute. At the end it
must equal that of an undisturbed worker given the same input, and the stored graphs and the rows of
scores must hold exactly the edges that were sent and not rejected.
"""

import itertools
import random
import time
from collections import defaultdict
from contextlib import closing
from functools import partial
from typing import NamedTuple

from graphtide.consumers.demo.broker.jars import class_path
from graphtide.stream.log import KafkaLog
from tests.chaos.audit import audit
from tests.chaos.cluster import Cluster
from tests.chaos.faults import SESSION_SECONDS, Faults
from tests.chaos.fleet import Fleet
from tests.chaos.network import Network
from tests.chaos.traffic import Traffic
from tests.support.kafka import VERSION
from tests.support.log import is_drained, is_stable
from tests.support.stepping import settings_of

BROKERS = 3
SETTINGS = {
    "kafka__input_partitions": 6,  # so that every worker has some, also an added one
    "kafka__journal_partitions": 6,
    "graph__aggregation": "global",  # so the final graphs account for every edge
    "graph__idle_after": "1w",  # so every edge is on time, however long the outage
    "graph__lateness": "0s",
    "alerts__warm_up": "3m",
    "snapshots__every": "1m",
    "scores__publish": True,
    "graphs__*1__scores__rows_per_record": 4,
    "graphs__*2__scores__rows_per_record": 1_000,
    "limits__nodes": 2_000,
    "worker__session_timeout": f"{SESSION_SECONDS}s",
    "worker__checkpoint_every": "2s",
    "worker__commit_every": "500ms",
}


class Plan(NamedTuple):
    workers: int = 5
    kills: int = 200
    broker_kills: int = 20
    rolling_restarts: int = 1
    cuts: int = 3  # of each kind
    freezes: int = 2
    resizes: int = 2
    one_node: bool = False  # on loopback, so with no cuts
    repair: bool = False
    seed: int = 0


def run(plan, logs, say=lambda line: None):
    """Raises AssertionError if anything was lost, repeated or slow. Returns what was counted."""
    class_path(VERSION)  # fetched while there is still a way out
    network = None if plan.one_node else Network(BROKERS)
    with Cluster(network and network.brokers) as cluster:
        given = SETTINGS | {"kafka__bootstrap_servers": cluster.bootstrap_servers}
        with (
            KafkaLog(settings_of(**given).kafka) as log,
            closing(Fleet(given, logs, network)) as fleet,
        ):
            draw = random.Random(plan.seed)
            with Traffic(log) as traffic:
                faults = Faults(cluster, network, fleet, traffic, log, draw, say, plan.repair)
                for _ in range(plan.workers):
                    fleet.fork()
                _strike(_schedule(plan, faults, draw), traffic, say)
                faults.until(cluster.is_whole)
            faults.until(lambda: all(w.is_ready() for w in fleet.workers) and is_drained(log))
            faults.until(lambda: is_stable(log))
            for worker in list(fleet.workers):
                fleet.stop(worker)
            _summarise(traffic.faults, faults.kills_by_moment, say)
            return audit(log, SETTINGS)


def _schedule(plan, faults, draw):
    """Each kind is spread over the run, so workers die while a broker is coming back."""
    kills, all_but_one, brokers = plan.kills, plan.workers - 1, 1 if plan.one_node else BROKERS

    def take(wanted):
        nonlocal kills
        kills -= (taken := min(wanted, kills))
        return taken

    with_a_broker = 0 if plan.one_node else all_but_one  # a worker that finds no broker ends
    broker_kills = [
        partial(faults.kill_broker, turn, take(with_a_broker if turn % 5 else 0))
        for turn in range(plan.broker_kills)
    ]
    rolling_restarts = [
        partial(faults.restart_brokers, [take(with_a_broker) for _ in range(brokers)])
        for _ in range(plan.rolling_restarts)
    ]
    waves, sizes = [], itertools.cycle([all_but_one, 1, *[plan.workers, all_but_one] * 2])
    while kills:
        waves.append(partial(faults.kill_workers, take(next(sizes))))
    cuts = 0 if plan.one_node else plan.cuts
    kinds = [
        waves,
        broker_kills,
        rolling_restarts,
        [faults.cut_from_all_brokers] * cuts,
        [partial(faults.cut_from_one_broker, turn) for turn in range(cuts)],
        [faults.freeze] * plan.freezes,
        [faults.resize] * plan.resizes,
    ]
    placed = [
        ((turn + draw.uniform(0.2, 0.8)) / len(kind), fault)
        for kind in kinds
        for turn, fault in enumerate(kind)
    ]
    return [fault for _, fault in sorted(placed, key=lambda pair: pair[0])]


def _strike(schedule, traffic, say):
    started = time.monotonic()
    for number, strike in enumerate(schedule, 1):
        before = len(traffic.faults)
        strike()
        kinds = _by_kind(traffic.faults[before:]).items()
        told = "; ".join(f"{len(times)} x {kind}: {max(times):.1f} s" for kind, times in kinds)
        say(f"{number}/{len(schedule)} at {time.monotonic() - started:.0f} s  {told}")


def _summarise(struck, kills_by_moment, say):
    say(f"\n{'Fault':<40}{'Count':>6}{'Longest wait for output':>26}")
    for kind, times in sorted(_by_kind(struck).items()):
        say(f"{kind:<40}{len(times):>6}{max(times):>24.1f} s")
    say("\nWhen workers were killed")
    for moment, count in sorted(kills_by_moment.items()):
        say(f"{moment:<40}{count:>6}")


def _by_kind(struck):
    times = defaultdict(list)
    for fault in struck:
        times[fault.kind].append(fault.seconds)
    return times
