"""Reconstruction errors of a stream."""

import numpy as np
import pyarrow.csv
import pytest
from scipy.stats import mannwhitneyu

from graphtide.consumers.tracking import upgrading
from graphtide.models.anomalies.colibri import reconstruction, subspace
from graphtide.models.anomalies.colibri import traffic as numbering
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction
from graphtide.models.anomalies.colibri.subspace import Subspace
from graphtide.models.anomalies.colibri.traffic import Numbering, Traffic, distinct
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.ids import Ids
from tests.support import stateful

KINDS = ["bipartite", "directed", "undirected"]
DAY = 86_400


def random_steps(kind, count, nodes=25, churn=0):
    random = np.random.default_rng(0)
    for step in range(count):
        ends = (random.integers(nodes, size=(2, 20)) + churn * step).astype(str).tolist()
        weights = random.integers(4, size=20).tolist()
        yield StepEdges.of(3 * step, *ends, weights, undirected=kind == "undirected")


def teams(step, extra=(), name="team"):
    """Four teams of five, each using its own three servers."""
    pairs = [
        (f"{name}{i % 4}-{i}", f"{name}-server{i % 4}-{j}") for i in range(20) for j in range(3)
    ]
    return StepEdges.of(step, *zip(*pairs, *extra, strict=True))


def dense(span, nodes, values="taken"):
    """The ids of the rows, and the sampled columns: the core's copies, or else "values"."""
    state = span.state(nodes)
    entries, matrix = state["entries"], np.zeros((len(state["row_ids"]), len(state["lengths"])))
    matrix[entries["rows"], entries["slots"]] = entries[values]
    return state["row_ids"], matrix


def brute_errors(span, nodes, entries):
    """By least squares on the basis, from (row, column, value)."""
    row_ids, matrix = dense(span, nodes)
    rows = list(dict.fromkeys([*row_ids, *(row for row, _, _ in entries)]))
    basis = np.zeros((len(rows), len(span.core.basis)))
    basis[: len(row_ids)] = matrix[:, span.core.basis]
    columns = {}
    for row, column, value in entries:
        columns.setdefault(column, np.zeros(len(rows)))[rows.index(row)] = value
    residual = np.eye(len(rows)) - basis @ np.linalg.pinv(basis)
    return {column: ((residual @ values) ** 2).sum() for column, values in columns.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("samples", "most_rows"), [(8, 1000), (40, 1000), (40, 30)])
def test_errors_are_least_squares_residuals_on_the_earlier_basis(
    kind, samples, most_rows, monkeypatch
):
    monkeypatch.setattr(subspace, "MAX_ROWS", most_rows)
    monkeypatch.setattr(numbering, "SPARE", 0)  # so that numbers are soon used again
    model = Reconstruction(kind, 1200, samples)
    first, *steps = random_steps(kind, 40, churn=2)
    assert model.update(first) is None
    for edges in steps:
        forward = list(zip(edges.sources, edges.targets, np.log1p(edges.weights), strict=True))
        backward = [(target, source, value) for source, target, value in forward]
        if kind == "undirected":
            forward = backward = set(forward + backward)  # a loop counts once
        expected = (
            brute_errors(model._by_source, model._numbering, backward),
            brute_errors(model._by_target, model._numbering, forward),
        )
        found = model.update(edges)
        for side, errors in zip((found.sources, found.targets), expected, strict=True):
            assert dict(zip(side.ids, side.errors, strict=True)) == pytest.approx(errors, abs=1e-7)
        ends = edges.sources, edges.targets
        for ids, by_pair, errors in zip(ends, found.by_pair, expected, strict=True):
            assert by_pair == pytest.approx([errors[name] for name in ids], abs=1e-7)
        lost = sum(sum(errors.values()) for errors in expected) / 2
        assert found.accuracy == pytest.approx(1 - lost / sum(v * v for _, _, v in forward))
    assert model._by_target.core.repairs == 0


def test_the_sampled_columns_are_the_faded_sum_of_their_traffic():
    span, random, total = Subspace(10), np.random.default_rng(0), np.zeros((6, 6))
    table = Numbering()
    for edges in random_steps("directed", 12, nodes=6):
        span.learn(Traffic.of_step(edges, table), 0.9, random)
        total *= 0.9
        ends = edges.sources.texts().astype(int), edges.targets.texts().astype(int)
        total[ends] += np.log1p(edges.weights)
    row_ids, columns = dense(span, table, "values")
    column_ids = span.state(table)["column_ids"]
    held = column_ids != ""
    expected = total[np.ix_(row_ids.astype(int), column_ids[held].astype(int))]
    assert expected.shape == (6, 6)
    np.testing.assert_allclose(columns[:, held], expected / np.linalg.norm(expected, axis=0))


def test_a_period_renews_the_four_copies_that_are_most_out_of_date():
    span, table, random = Subspace(25), Numbering(), np.random.default_rng(0)
    everyone = StepEdges.of(0, map(str, range(25)), map(str, range(25)))
    span.learn(Traffic.of_step(everyone, table), 1, random)
    for edges in random_steps("directed", 20):
        _, before = dense(span, table)
        span.learn(Traffic.of_step(edges, table), 0.9, random)
        (_, after), (_, current) = dense(span, table), dense(span, table, "values")
        lags = np.linalg.norm(current - before, axis=0) * span.state(table)["lengths"]
        renewed = (after != before).any(axis=0)
        assert renewed.sum() == 4
        assert lags[renewed].min() >= lags[~renewed].max() * (1 - 1e-6)
        np.testing.assert_array_equal(after[:, renewed], current[:, renewed])
        np.testing.assert_allclose(span.core.cosines, after.T @ after, atol=1e-12)


@pytest.mark.parametrize("samples", [5, 30])
def test_a_stored_model_opens_with_a_sample_of_another_size(samples):
    steps, before = list(random_steps("directed", 30)), Reconstruction("directed", DAY, 12)
    for edges in steps[:15]:
        before.update(edges)
    stored, model = before.state()["by_target"], Reconstruction("directed", DAY, samples)
    model.restore(stateful.stored(before.state()))
    leading = stored["column_ids"][np.argsort(-stored["priorities"])[:samples]]
    assert columns_by_id(model) == {name: columns_by_id(before)[name] for name in leading}
    for edges in steps[15:]:
        entries = list(zip(edges.sources, edges.targets, np.log1p(edges.weights), strict=True))
        expected = brute_errors(model._by_target, model._numbering, entries)
        found = model.update(edges).targets
        assert dict(zip(found.ids, found.errors, strict=True)) == pytest.approx(expected, abs=1e-7)
    assert len(columns_by_id(model)) == min(samples, 25)


def test_a_model_stored_without_copies_or_a_tableau_scores_as_it_did():
    *steps, last = random_steps("directed", 12)
    before, model = Reconstruction("directed", DAY, 12), Reconstruction("directed", DAY, 12)
    for edges in steps:
        before.update(edges)
    state = stateful.stored(before.state())
    for side in (state["by_target"], state["by_source"]):
        side["entries"]["values"] = side["entries"].pop("taken")
        del side["core"]["tableau"], side["core"]["updates"]
    latest = state["latest"]
    latest["targets"]["energies"] = np.array([latest.pop("energy")])
    del latest["error"]
    upgrading._colibri_to_5(state)
    model.restore(state)
    assert model.latest.accuracy == pytest.approx(before.latest.accuracy)
    stateful.assert_same(model.update(last).state(), before.update(last).state(), 1e-7)


def columns_by_id(model):
    row_ids, matrix = dense(model._by_target, model._numbering)
    column_ids = model.state()["by_target"]["column_ids"]
    return {
        name: dict(zip(row_ids[column > 0], column[column > 0], strict=True))
        for name, column in zip(column_ids, matrix.T, strict=True)
        if name
    }


def test_nodes_are_placed_in_the_order_of_first_appearance():
    numbers = np.random.default_rng(0).integers(3000, size=5000) * 1024
    found, places = distinct(numbers)
    assert found.tolist() == list(dict.fromkeys(numbers.tolist()))
    assert (found[places] == numbers).all()


def test_resampling_is_in_proportion_to_faded_energy():
    table = Numbering()
    early, late = (Traffic.of_step(StepEdges.of(0, "s", target), table) for target in "ab")
    random, wins = np.random.default_rng(0), 0
    for _ in range(300):
        span = Subspace(1)
        for traffic in (early, early, late):
            span.learn(traffic, 0.5, random)
        wins += span.reservoir.nodes[0] == table.get("a")
    assert wins / 300 == pytest.approx(0.75 / 1.75, abs=0.07)


def test_a_flood_marks_its_victim_and_a_scan_its_source():
    model = Reconstruction("bipartite", 60)
    for step in range(10):
        model.update(teams(step))
    assert model.latest.accuracy == pytest.approx(1)
    assert model.latest.targets.top(3) == []
    flood = [(f"forged{i}", "team-server0-0") for i in range(200)]
    scan = [("team1-1", f"host{i}") for i in range(200)]
    errors = model.update(teams(10, flood + scan))
    assert errors.targets.top(1) == [("team-server0-0", pytest.approx(200 * np.log(2) ** 2))]
    assert errors.sources.top(1) == [("team1-1", pytest.approx(200 * np.log(2) ** 2))]
    assert errors.accuracy < 0.6


def test_a_lasting_change_becomes_normal_and_the_past_expires():
    model = Reconstruction("bipartite", DAY)
    for step in range(5):
        model.update(teams(step))
    assert model.update(teams(5, name="crew")).accuracy == 0
    for step in range(6, 260):
        model.update(teams(step, name="crew"))
    assert model.latest.accuracy == pytest.approx(1)
    assert model.update(teams(260)).accuracy == 0


def test_a_gap_erases_nothing_and_a_weightless_step_is_passed_over():
    model = Reconstruction("bipartite", 1)
    model.update(teams(0))
    assert model.update(StepEdges.of(1, [], [])) is None
    assert model.update(StepEdges.of(2, "a", "b", [0])) is None
    assert model.update(teams(10**9)).accuracy == pytest.approx(1)


def test_extreme_weights_give_finite_errors():
    model = Reconstruction("directed", DAY)
    for step, weight in enumerate([1e-300, 1e300, 1e-160, 1, 5e-324, 1e300, 1]):
        errors = model.update(StepEdges.of(step, "abc", "xxy", [weight, weight, 1e-161]))
        assert errors is None or 0 <= errors.accuracy <= 1
    assert errors.accuracy == pytest.approx(1)


def test_a_huge_step_is_held_within_the_limits(monkeypatch):
    monkeypatch.setattr(subspace, "MAX_ROWS", 50)
    monkeypatch.setattr(reconstruction, "MAX_WAITING", 100)
    model = Reconstruction("bipartite", 60)
    for step in range(8):
        model.update(teams(step, [(f"{step}-{i}", "victim") for i in range(500)]))
        assert model.state()["waiting"] == []
        assert len(model.state()["by_target"]["row_ids"]) <= 50
    assert model.latest.targets.top(1)[0][0] == "victim"


@pytest.mark.parametrize("kind", KINDS)
def test_a_restored_model_carries_on_identically(kind):
    def make():
        return Reconstruction(kind, 900, samples=8)

    def feed(model, edges):
        return [errors and errors.state() for errors in (model.latest, model.update(edges))]

    steps = list(random_steps(kind, 60, churn=1))
    stateful.check_restore_equals_carry_on(make, feed, steps)
    stateful.check_same_input_gives_same_output(make, feed, steps)


def test_memory_is_flat_under_churn():
    steps = random_steps("directed", 450, churn=5)
    stateful.check_memory_is_bounded(
        lambda: Reconstruction("directed", DAY, samples=8), Reconstruction.update, steps
    )


def test_target_errors_rank_real_attacks_far_above_their_volume(real_data):
    keys = ["time", "source", "target"]
    pairs = pyarrow.csv.read_csv(real_data("darpa.csv.gz")).group_by(keys)
    pairs = pairs.aggregate([("label", "max"), ([], "count_all")])
    pairs = pairs.sort_by([(key, "ascending") for key in keys])
    times, sources, targets, counts = (pairs[key].to_numpy() for key in [*keys, "count_all"])
    starts = np.flatnonzero(np.diff(times[times < times[0] + 21 * DAY], prepend=0))
    model, scores = Reconstruction("bipartite", 60), []
    for rows in map(slice, starts, starts[1:]):
        weights = counts[rows]
        ends = Ids.of(sources[rows]), Ids.of(targets[rows])
        edges = StepEdges(0, *ends, 1.0 * weights, weights, weights < 0)
        if found := model.update(edges):
            target_of = np.unique(targets[rows], return_inverse=True)[1]
            volumes = np.bincount(target_of, np.log1p(weights) ** 2)[target_of]
            scores.append(np.column_stack([found.by_pair[1], volumes]))
    scores = np.concatenate(scores)
    attack = pairs["label_max"].to_numpy()[starts[1] : starts[-1]] == 1
    wins = mannwhitneyu(scores[attack], scores[~attack]).statistic
    by_error, by_volume = wins / attack.sum() / (~attack).sum()
    assert by_error > 0.94 > 0.85 > by_volume
