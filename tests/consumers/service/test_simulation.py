"""Whatever befalls the workers, the committed output is that of an uninterrupted run."""

import random
from functools import cache

import pytest

from graphtide.consumers.service.tracker.partition import TrackedPartition
from graphtide.consumers.service.tracker.publisher import Publisher
from graphtide.consumers.service.transactions import commit_policy
from graphtide.models.anomalies.tuning import DETECTORS
from graphtide.stream.journal import partition_of
from graphtide.stream.log.memory.cluster import Group
from tests.support.scores import published_rows
from tests.support.simulation import GRAPHS, Fault, Simulation
from tests.support.stateful import assert_same

SCHEDULES = 1_000
ONE_DETECTOR = ("fan",)


@cache
def uninterrupted(detectors=ONE_DETECTOR):
    simulation = Simulation(detectors=detectors)
    return simulation, simulation.run()


def check(name, simulation, detectors=ONE_DETECTOR):
    try:
        assert_same(simulation.run(), uninterrupted(detectors)[1], 1e-9)
    except Exception as error:
        error.add_note(f"in the schedule {name}, with {simulation.struck}")
        raise


def check_kill(number):
    simulation = Simulation(faults={number: Fault.KILL})
    check(number, simulation)
    assert simulation.struck == [(Fault.KILL, uninterrupted()[0].points[number])]


def check_random(seed):
    """Several faults among up to three workers. One schedule in ten runs every detector."""
    draw = random.Random(seed)
    detectors = DETECTORS if seed % 10 == 0 else ONE_DETECTOR
    faults = {draw.randrange(60, 700): draw.choice(list(Fault)) for _ in range(draw.randint(2, 6))}
    simulation = Simulation(seed, faults, draw.randint(1, 3), draw.choice([0, 0.3]), detectors)
    check(seed, simulation, detectors)
    return simulation.struck


def check_unless_it_hangs(seed):
    """Broken code may also hang, which does not show that a wrong output is noticed."""
    try:
        check_random(seed)
    except AssertionError as error:
        if "never finished" not in str(error):
            raise


def test_the_uninterrupted_run_has_something_of_everything_to_lose():
    simulation, output = uninterrupted()
    assert {partition_of(graph, 2) for graph in GRAPHS} == {0, 1}
    assert "fan_out" in {alert["kind"] for alert in output["alerts"]}
    assert {snapshot["graph"] for snapshot in output["snapshots"]} == set(GRAPHS)
    assert {row["graph"] for row in output["scores"]} == set(GRAPHS)
    assert {rejected["code"] for rejected in output["rejected"]} == {"bad_weight", "limit_nodes"}
    assert {"after flush", "after trim", "after group_offsets"} <= set(simulation.points)


def test_a_kill_between_two_parts_of_a_steps_rows(monkeypatch):
    """Some rows of the step are committed, and the next owner must publish just the others."""
    cuts = []

    def noting_cuts(simulation, process, name, point=Simulation.point):
        if name == "after commit" and simulation.log.partitions(simulation.topics.scores):
            rows = [row for row in published_rows(simulation.log) if row["graph"] == "busy"]
            if 0 < len(rows) < len(whole) and rows[-1]["known_at"] == whole[len(rows)]["known_at"]:
                cuts.append(len(simulation.points))
        point(simulation, process, name)

    whole = [row for row in uninterrupted()[1]["scores"] if row["graph"] == "busy"]
    monkeypatch.setattr(commit_policy, "_MOST_BYTES", 5_000)
    with monkeypatch.context() as patched:
        patched.setattr(Simulation, "point", noting_cuts)
        Simulation().run()
    assert cuts
    for number in cuts[0], cuts[len(cuts) // 2], cuts[-1]:
        check(number, simulation := Simulation(faults={number: Fault.KILL}))
        assert simulation.struck == [(Fault.KILL, "after commit")]


def test_a_sample_of_the_schedules():
    points = range(len(uninterrupted()[0].points))
    for seed, number in enumerate(random.Random(0).sample(points, 40)):
        check_kill(number)
        check_random(seed)


@pytest.mark.long
def test_a_kill_at_every_point():
    for number in range(len(uninterrupted()[0].points)):
        check_kill(number)


@pytest.mark.long
def test_random_kills_outages_freezes_and_rebalances():
    schedules = max(SCHEDULES - len(uninterrupted()[0].points), SCHEDULES // 2)
    struck = {strike for seed in range(schedules) for strike in check_random(seed)}
    for call in ("fetch", "poll", "await_markers", "begin", "send", "send_offsets", "commit"):
        assert {(f, f"{when} {call}") for f in Fault for when in ("before", "after")} <= struck


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "name", "broken"),
    [
        (Group, "check", lambda group, lease: None),
        (TrackedPartition, "is_replaying", False),
        (Publisher, "settle", lambda publisher, partition, committed: True),
    ],
    ids=["fencing", "silent replay", "settling a lost answer"],
)
def test_the_simulation_fails_without(kind, name, broken, monkeypatch):
    uninterrupted(), uninterrupted(DETECTORS)
    monkeypatch.setattr(kind, name, broken)
    with pytest.raises(AssertionError, match="output"):
        list(map(check_unless_it_hangs, range(SCHEDULES // 2)))
