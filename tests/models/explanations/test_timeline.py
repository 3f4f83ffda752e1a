"""T3 against the dense walk of its definition, and MT3 against T3 from scratch."""

from collections import defaultdict

import numpy as np
import pytest

from graphtide.models.explanations.timeline.clusters import cluster_times, representative_scores
from graphtide.models.explanations.timeline.events import Events
from graphtide.models.explanations.timeline.history import StepHistory
from graphtide.models.explanations.timeline.scales import Scale
from graphtide.models.graph.edges import StepEdges
from tests.support import stateful


def texts(values):
    return np.array([str(value) for value in values], dtype=object)


def running_example():
    """Table 9.2, with times from 0."""
    people = [texts("122345667"), texts("233456778")]
    return Events.of_table(np.array([0, 0, 1, 1, 2, 3, 3, 4, 5]), {"person": people})


def random_papers(seed):
    """Rows of time, paper, author, venue and topic, some cells empty, and their events."""
    random = np.random.default_rng(seed)
    rows = [
        (paper % 11, f"p{paper}", f"a{random.integers(15)}", venue, topic)
        for paper in range(40)
        for venue, topic in [(random.choice(["", *"uvwxy"]), random.choice(["", *"klm"]))]
        for _ in range(random.integers(1, 4))
    ]
    times, *columns = zip(*rows, strict=True)
    papers, authors, venues, topics = map(texts, columns)
    weights = 1.0 + np.array([int(paper[1:]) % 3 for paper in papers])
    entities, attributes = {"author": [authors], "venue": [venues]}, {"topic": ("venue", topics)}
    return rows, Events.of_table(np.array(times), entities, attributes, papers, weights)


def dense_proximity(rows, width, damping=0.95):
    """Alg. 18 on the whole graph: a function of a start and an end, each (type, id)."""
    links = defaultdict(lambda: defaultdict(dict))

    def link(a, b):
        if a[1] != "" and b[1] != "":
            for start, end in ((a, b), (b, a)):
                weight = 1 + int(end[1][1:]) % 3 if end[0] == "event" else 1
                links[start][end[0]][end] = weight

    for time, paper, author, venue, topic in rows:
        for other in (("time", time // width * width), ("author", author), ("venue", venue)):
            link(("event", paper), other)
        link(("venue", venue), ("topic", topic))
    number = {node: i for i, node in enumerate(links)}
    W = np.zeros((len(number), len(number)))
    for node, types in links.items():
        for ends in types.values():
            for end, weight in ends.items():
                W[number[node], number[end]] = weight / sum(ends.values()) / len(types)
    Q = (1 - damping) * np.linalg.inv(np.eye(len(W)) - damping * W)
    return lambda start, end: Q[number[start], number[end]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [1, 2, 3, 20])
def test_t3_and_mt3_equal_the_dense_walk(seed, width):
    rows, events = random_papers(seed)
    proximity = dense_proximity(rows, width)
    afresh = Scale.finest(events, width, tolerance=1e-13)
    derived = Scale.finest(events, tolerance=1e-13).coarser(width)
    times = [("time", time) for time in afresh.times]
    nodes = [(name, id_) for name, link in events.types.items() for id_ in link.ids]
    for scale in (afresh, derived):
        expected = [[proximity(start, end) for end in times] for start in times]
        np.testing.assert_allclose(scale.time_proximity(), expected, atol=1e-11)
        expected = [[proximity(start, end) for end in nodes] for start in times]
        np.testing.assert_allclose(scale.node_proximity(np.eye(len(times))), expected, atol=1e-11)
    assert derived.counts.tolist() == afresh.counts.tolist()
    np.testing.assert_allclose(derived.isolation(), afresh.isolation())
    assert cluster_times(derived).labels.tolist() == cluster_times(afresh).labels.tolist()


def test_representative_scores_are_eq_9_3():
    scale, labels = Scale.finest(running_example(), tolerance=1e-13), np.array([0, 0, 1, 2, 2, 2])
    each = scale.node_proximity(np.eye(6))
    near = np.array([each[labels == label].mean(axis=0) for label in range(3)])
    expected = [near[u] * np.delete(1 - near, u, axis=0).prod(axis=0) for u in range(3)]
    np.testing.assert_allclose(representative_scores(scale, labels), expected)


def test_the_running_example_gives_the_thesis_figure():
    scale = Scale.finest(running_example())
    spectrum = np.sort(np.linalg.eigvals(scale.time_proximity()).real)[::-1]
    assert spectrum == pytest.approx([0.2814, 0.2374, 0.1380, 0.1176, 0.1008, 0.0923], abs=1e-4)
    assert cluster_times(scale).labels.tolist() == [0, 0, 1, 2, 2, 2]
    assert cluster_times(scale, 2).labels.tolist() == [0, 0, 0, 1, 1, 1]


def traffic(eras, seed, kind="bipartite"):
    """A step per letter, of uneven size, mostly among that letter's own nodes."""
    random, history = np.random.default_rng(seed), StepHistory()
    for step, era in enumerate(eras):
        size = random.integers(30, 200)
        names = np.where(random.random(size) < 0.9, era, "shared")
        ends = ([f"{name}{random.integers(25)}" for name in names] for _ in range(2))
        history.add(StepEdges.of(step, *ends))
    return Events.of_history(history.freeze(), kind)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["bipartite", "directed"])
@pytest.mark.parametrize(
    "eras", ["a" * 40, "a" * 8, "a" * 10 + "b" * 10 + "a" * 10 + "c" * 5, "a" * 20 + "b" + "a" * 20]
)
def test_eras_and_odd_steps_are_found_and_none_invented(eras, kind, seed):
    labels = cluster_times(Scale.finest(traffic(eras, seed, kind))).labels
    assert labels.tolist() == ["abc".index(era) for era in eras]


def test_an_odd_step_is_isolated_and_explained_by_its_own_nodes():
    events = traffic("a" * 10 + "b" + "a" * 10, 0)
    scale = Scale.finest(events)
    assert scale.isolation()[10] > 0.8 > 0.3 > np.delete(scale.isolation(), 10).max()
    scores = representative_scores(scale, cluster_times(scale).labels)[
        :, scale.walk.spans["target"]
    ]
    assert [id_[0] for id_ in events.types["target"].ids[scores.argmax(axis=1)]] == ["a", "b"]


@pytest.mark.parametrize("count", [1, 2, 3, 30])
def test_identical_times_are_one_cluster(count):
    events = Events.of_table(np.arange(count), {"node": [texts("a" * count)]})
    assert cluster_times(Scale.finest(events)).labels.tolist() == [0] * count


def test_what_cannot_be_answered_says_why():
    with pytest.raises(ValueError, match="no events"):
        Scale.finest(Events.of_history((), "directed"))
    with pytest.raises(ValueError, match="coarser scale"):
        Scale.finest(Events.of_table(np.arange(3000), {"node": [texts(range(3000))]}))
    with pytest.raises(ValueError, match="multiple"):
        Scale.finest(running_example(), 2).coarser(3)
    with pytest.raises(ValueError, match="not a type of entity"):
        Events.of_table(np.arange(1), {"a": [texts("x")]}, {"topic": ("b", texts("y"))})


def churning_steps(count, size=3):
    return [
        StepEdges.of(step, [f"{step}-{i}" for i in range(size)], "x" * size, range(size))
        for step in range(count)
    ]


def test_the_history_keeps_the_latest_steps_and_thins_a_flood():
    history = StepHistory(max_steps=60, max_pairs=500)
    for edges in churning_steps(70):
        history.add(edges)
    frozen = history.freeze()
    for edges in churning_steps(55, size=400):
        history.add(edges)
    assert [(past.step, len(past.weights)) for past in frozen] == [(s, 2) for s in range(10, 70)]
    assert [len(past.weights) for past in history.freeze()] == [10] * 50


def test_the_history_restores_and_stays_bounded():
    def make():
        return StepHistory(max_steps=25, max_pairs=200)

    def feed(history, edges):
        history.add(edges)
        return history.freeze()

    stateful.check_restore_equals_carry_on(make, feed, churning_steps(30, size=8))
    stateful.check_memory_is_bounded(make, feed, churning_steps(600))
