import gzip
import json
import random
import runpy
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest

from benchmarks.harness import SHARED
from benchmarks.scoring import Page, Score, pages_among, read_episodes, score
from tests.support.alerts import an_alert

MINUTE = 60
NOON = 900_000_000


def attacks_file(folder, rows):
    """Each row is a minute after noon, a source, a target, an attack and its connections."""
    path = folder / "attacks.csv.gz"
    lines = [",".join(map(str, [NOON + minute * MINUTE, *rest])) for minute, *rest in rows]
    path.write_bytes(gzip.compress("\n".join(["time,source,target,attack,rows", *lines]).encode()))
    return path


@pytest.fixture
def episodes(tmp_path):
    return lambda *rows: read_episodes(attacks_file(tmp_path, rows))


def page(minute, node, seconds=0):
    return Page(NOON + minute * MINUTE + seconds, node)


def flood(first, last):
    return [(minute, "eve", "web", "flood", 100) for minute in range(first, last + 1)]


def test_an_attack_splits_where_it_rests_for_over_half_an_hour(episodes):
    found = episodes(*[(minute, "eve", "web", "flood", 7) for minute in (61, 0, 30)])
    assert [(each.start - NOON, each.connections) for each in found] == [(0, 14), (61 * MINUTE, 7)]


@pytest.mark.parametrize("node", ["eve", "web"])
@pytest.mark.parametrize(("seconds", "f1"), [(-301, 0), (-300, 1), (300, 1), (301, 0)])
def test_a_page_names_either_end_within_five_minutes(episodes, node, seconds, f1):
    assert score([page(0, node, seconds)], episodes(*flood(0, 0))).f1 == f1


def test_a_node_counts_only_while_it_takes_part(episodes):
    attack = episodes(*flood(0, 20), (20, "mallory", "web", "flood", 1))
    assert score([page(0, "mallory")], attack).recall == 0
    assert score([page(20, "mallory")], attack).recall == 1


def test_ids_that_look_like_numbers_stay_text(episodes):
    assert score([page(0, "007")], episodes((0, "007", "8", "flood", 100))).f1 == 1


def test_a_repeat_is_noise_until_half_an_hour_after_the_last_useful_page(episodes):
    pages = [page(30, "eve"), page(0, "eve"), page(29, "web"), page(59, "eve")]
    assert score(pages, episodes(*flood(0, 60))).precision == 2 / 4


def test_one_page_may_find_two_attacks_and_is_useful_once(episodes):
    both = episodes(*flood(0, 0), (0, "eve", "mail", "scan", 100))
    assert score([page(0, "eve")], both) == Score(1, 2, precision=1, recall=1, f1=1)


def test_a_small_episode_needs_no_page_but_justifies_one(episodes):
    attacks = episodes(*flood(0, 0), (0, "bob", "mail", "guess", 99))
    assert score([page(0, "eve")], attacks).recall == 1
    assert score([page(0, "bob")], attacks) == Score(1, 1, precision=1, recall=0, f1=0)


def test_f1_is_the_harmonic_mean(episodes):
    pages = [page(0, node) for node in ("eve", "ann", "bob", "cat")]
    found = score(pages, episodes(*flood(0, 0), *flood(100, 100)))
    assert found == Score(4, 2, precision=1 / 4, recall=1 / 2, f1=pytest.approx(1 / 3))


def test_since_drops_earlier_pages_and_expects_none_for_an_episode_under_way(episodes):
    pages = [page(0, "ann"), page(10, "eve")]
    found = score(pages, episodes(*flood(0, 20), *flood(100, 100)), since=NOON + 5 * MINUTE)
    assert found == Score(1, 1, precision=1, recall=0, f1=0)


def test_nothing_scores_nothing(episodes):
    assert score([], episodes(*flood(0, 0))) == Score(0, 1, 0, 0, 0)
    assert score([page(0, "eve")], []) == Score(1, 0, 0, 0, 0)


def test_only_a_firing_critical_alert_with_a_node_is_a_page():
    alerts = [
        an_alert(severity="critical", time=NOON, node="eve"),
        an_alert(severity="warning"),
        an_alert(severity="critical", status="resolved"),
        an_alert(severity="critical", node=None),
    ]
    assert pages_among(alerts) == [page(0, "eve")]


def test_the_command_scores_the_alerts_of_a_replay(tmp_path):
    alerts = [an_alert(severity="critical", time=NOON, node=node) for node in ("eve", "ann")]
    path = tmp_path / "alerts.jsonl"
    path.write_text("".join(alert.model_dump_json() + "\n" for alert in alerts))
    command = [
        sys.executable,
        "-m",
        "benchmarks.scoring",
        path,
        attacks_file(tmp_path, flood(0, 0)),
    ]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    expected = {"pages": 2, "episodes": 1, "precision": 0.5, "recall": 1, "f1": 0.667}
    assert json.loads(printed) == expected


@pytest.mark.parametrize("since", [0, 898_473_600])
def test_it_agrees_with_the_scorer_that_came_with_the_data(real_data, since):
    attacks, tool = real_data("darpa-attacks.csv.gz"), SHARED / "tools" / "score_alerts.py"
    if not tool.exists():
        pytest.skip("score_alerts.py is not in ../shared/tools")
    reference, episodes = runpy.run_path(str(tool))["Truth"](attacks, since), read_episodes(attacks)
    draw = random.Random(0)
    # Shifts fall on and beside each boundary of the rules.
    shifts = [0, 60, -299, -300, -301, 299, 300, 301, 1_799, 1_800, 1_801, 86_400]
    for count in [1, 10, 100, 300] * 5:
        pages = []
        for episode in draw.choices(episodes, k=count):
            node, times = draw.choice(list(episode.times.items()))
            time = draw.choice(times)
            pages += [Page(time + shift, node) for shift in draw.choices(shifts, k=3)]
        ours = asdict(score(pages, episodes, since))
        assert {name: round(value, 3) for name, value in ours.items()} == reference.score(pages)
