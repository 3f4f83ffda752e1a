"""Chains and relays, alone and against a search of all the hops."""

from itertools import pairwise

import numpy as np
import pytest

from graphtide.models.anomalies import history
from graphtide.models.anomalies.patterns.paths import Paths
from tests.support.monitoring import Watcher, edges_of, flood, history_of, only, pages

HOSTS = [f"s{i}" for i in (3, 9, 1, 20, 7, 12, 5)]
MULES = [f"mule{i}" for i in range(20)]


@pytest.fixture(scope="module")
def directed():
    watcher = Watcher("directed")
    assert watcher.run(300) == []
    return watcher.copy


def hop_by_hop(watcher, hosts, steps_apart):
    found = []
    for source, target in pairwise(hosts):
        found += watcher.run(1, [(source, target, 1)]) + watcher.run(steps_apart - 1)
    return found


def hops_of(alert):
    return [(hop["source"], hop["target"]) for hop in alert.evidence["path"]]


def test_a_chain_among_known_hosts_pages_once_and_shows_its_path(directed):
    page = only(pages(hop_by_hop(directed(), HOSTS, 3)))
    assert (page.kind, page.node.id) == ("chain", "s3")
    assert "s3 → s9 → s1 → s20 → s7 → s12;" in page.summary
    assert hops_of(page) == list(pairwise(HOSTS[:6]))


def test_a_chain_within_one_step_is_found_whatever_the_order_of_its_ids(directed):
    page = only(directed().run(1, [(*hop, 1) for hop in pairwise(HOSTS)]))
    assert hops_of(page) == list(pairwise(HOSTS))


def test_hops_that_are_far_apart_or_in_the_wrong_order_are_no_chain(directed):
    assert hop_by_hop(directed(), HOSTS, 5) == []
    watcher = directed()
    for source, target in [*pairwise(HOSTS)][::-1]:
        assert watcher.run(1, [(source, target, 1)]) == []


def test_answers_are_no_chain(directed):
    there_and_back = [*HOSTS[:4], *HOSTS[2::-1]]
    assert hop_by_hop(directed(), there_and_back, 1) == []


def test_nodes_that_have_met_the_other_way_round_make_no_hop(directed):
    watcher = directed()
    hop_by_hop(watcher, HOSTS[::-1], 6)
    assert hop_by_hop(watcher, HOSTS, 1) == []


def test_a_chain_is_found_where_each_answer_is_logged_too(directed):
    watcher, found = directed(), []
    for source, target in pairwise(HOSTS):
        found += watcher.run(1, [(source, target, 1), (target, source, 1)])
    assert only(pages(found)).kind == "chain"


@pytest.mark.parametrize("at_once", [False, True])
def test_money_through_mules_pages_once_and_shows_both_legs(directed, at_once):
    out, back = [("s3", mule, 1) for mule in MULES], [(mule, "sink", 1) for mule in MULES]
    watcher = directed(detectors=("paths",))
    page = only(
        watcher.run(1, out + back) if at_once else watcher.run(1, out) + watcher.run(1, back)
    )
    assert (page.kind, page.severity, page.node.id) == ("relay", "critical", "sink")
    assert page.summary.startswith("s3 reached sink through 20 middlemen")
    assert set(hops_of(page)) == {row[:2] for row in out + back}


def test_middlemen_with_payers_of_their_own_are_no_relay(directed):
    watcher = directed(detectors=("paths",))
    assert watcher.run(1, [(f"s{i}", mule, 1) for i, mule in enumerate(MULES)]) == []
    assert watcher.run(1, [(mule, "shop", 1) for mule in MULES]) == []


def test_a_path_outlives_the_forgetting_of_other_nodes(directed, monkeypatch):
    monkeypatch.setattr(history, "LEAST_ROOM", 300)
    watcher = directed(detectors=("paths",))
    hop_by_hop(watcher, HOSTS[:4], 1)
    watcher.run(1, flood(count=150))
    watcher = watcher.copy()
    assert hops_of(pages(hop_by_hop(watcher, HOSTS[3:], 1))[0]) == list(pairwise(HOSTS[:6]))


def test_long_chains_are_not_news_where_they_are_usual():
    def handing_on(step):
        return [(f"token{step // 12}.{step % 12}", f"token{step // 12}.{step % 12 + 1}", 1)]

    assert Watcher("directed", detectors=("paths",)).run(600, handing_on) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_is_never_longer_than_the_longest_path_in_time_and_seldom_shorter(seed):
    """A node remembers only its longest recent chain. Edges here go up, so none makes a circle."""
    random, past = np.random.default_rng(seed), history_of("directed", 60)
    paths, hops, lengths = Paths(past), {}, []
    for step in range(1, 400):
        low = step // 4 + int(random.integers(5))
        source, target = low, low + int(random.integers(1, 4))
        activity = past.observe(edges_of(step, [(str(source), str(target), 1)]))
        paths.find(activity, {}, np.inf)
        if (source, target) not in hops:
            recent = [(end, n) for (_, end), (then, n) in hops.items() if step - then <= 20]
            length = 1 + max((n for end, n in recent if end == source), default=0)
            hops[source, target] = step, length
            longest = max([length, *(n for end, n in recent if end == target)])
            lengths.append((paths.state()["trails"]["hops"][activity.ends["slot"][1]], longest))
    found, longest = np.array(lengths).T
    assert (found <= longest).all()
    assert np.mean(found == longest) > 0.9
    assert found.max() > 10
