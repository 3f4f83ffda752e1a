"""Colibri-S and Colibri-D against a pseudo-inverse of the same sample."""

import numpy as np
import pytest
from scipy.sparse import csc_array

from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.factors import Factors, sample_columns
from tests.support import stateful


def redundant_matrix(random, rows=60, columns=50):
    """Sparse, with copies, sums of other columns and an empty column."""
    matrix = random.integers(1, 4, (rows, columns)) * (random.random((rows, columns)) < 0.1) * 1.0
    for column in random.choice(columns, 15, replace=False):
        matrix[:, column] = matrix[:, random.choice(columns, random.integers(1, 4))].sum(axis=1)
    matrix[:, random.integers(columns)] = 0
    return matrix


def projection(matrix, sample):
    return matrix[:, sample] @ np.linalg.pinv(matrix[:, sample], rcond=1e-10) @ matrix


def product(factors):
    return factors.left @ factors.middle @ factors.right()


def assert_exact(factors, matrix):
    expected = projection(matrix, factors.sample)
    np.testing.assert_allclose(product(factors), expected, atol=1e-7)
    assert len(factors.basis) == np.linalg.matrix_rank(matrix[:, factors.sample])


@pytest.mark.parametrize("seed", range(10))
def test_colibri_s_is_the_projection_on_its_sample(seed):
    random = np.random.default_rng(seed)
    matrix = redundant_matrix(random)
    factors = Factors(csc_array(matrix), random.integers(50, size=35))
    assert_exact(factors, matrix)
    L = factors.left.toarray()
    np.testing.assert_allclose(factors.middle, np.linalg.inv(L.T @ L), atol=1e-8)
    squares = (matrix - projection(matrix, factors.sample)) ** 2
    np.testing.assert_allclose(factors.column_errors(), squares.sum(axis=0), atol=1e-8)
    np.testing.assert_allclose(factors.row_errors(), squares.sum(axis=1), atol=1e-8)
    assert factors.accuracy() == pytest.approx(1 - squares.sum() / (matrix**2).sum())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("changes", "inverts_directly"), [(2, False), (45, True)])
def test_colibri_d_equals_colibri_s_and_a_pseudo_inverse(
    seed, changes, inverts_directly, monkeypatch
):
    random = np.random.default_rng(seed)
    matrix = redundant_matrix(random)
    factors = Factors(csc_array(matrix), random.choice(50, 35, replace=False))
    direct, start_from = [], factors.core._start_from
    monkeypatch.setattr(factors.core, "_start_from", lambda *a: (direct.append(a), start_from(*a)))
    for _ in range(30):
        for column in random.choice(50, changes, replace=False):
            match random.integers(6):
                case 0:
                    matrix[:, column] = 0
                case 1:
                    matrix[:, column] = matrix[:, random.choice(50, 2)].sum(axis=1).clip(0, 9)
                case _:
                    matrix[random.choice(60, 4), column] = random.integers(1, 4, 4)
        factors.update(csc_array(matrix))
        assert_exact(factors, matrix)
        afresh = Factors(csc_array(matrix), factors.sample)
        np.testing.assert_allclose(product(factors), product(afresh), atol=1e-7)
    assert bool(direct) == inverts_directly
    assert factors.core.repairs == 0  # so it was Colibri-D that gave these answers


def test_a_redundant_column_returns_when_its_twin_changes():
    matrix = np.eye(6)[:, [0, 0, 1, 2, 3]]
    factors = Factors(csc_array(matrix), np.arange(5))
    assert factors.basis.tolist() == [0, 2, 3, 4]
    matrix[5, 0] = 1
    factors.update(csc_array(matrix))
    assert factors.basis.tolist() == [0, 1, 2, 3, 4]


def test_the_matrix_may_grow_and_the_sample_change():
    random = np.random.default_rng(0)
    matrix = redundant_matrix(random)
    factors = Factors(csc_array(matrix[:55, :40]), np.arange(20))
    factors.update(csc_array(matrix), np.r_[45, 46, 2:20])
    assert_exact(factors, matrix)
    with pytest.raises(ValueError, match="20 slots"):
        factors.update(csc_array(matrix), np.arange(3))


def test_a_wide_tolerance_leaves_every_sampled_column_within_it():
    random = np.random.default_rng(1)
    matrix = random.random((30, 4)) @ random.random((4, 25)) + 0.3 * random.random((30, 25))
    factors = Factors(csc_array(matrix), np.arange(25), tolerance=0.08)
    for _ in range(60):
        matrix[:, random.integers(25)] = matrix[:, random.integers(25)] + 0.3 * random.random(30)
        factors.update(csc_array(matrix))
        residuals = np.linalg.norm(matrix - projection(matrix, factors.basis), axis=0)
        assert (residuals <= 0.08 * np.linalg.norm(matrix, axis=0)).all()
        assert len(factors.basis) < 20


def test_drift_is_found_and_repaired():
    matrix = redundant_matrix(np.random.default_rng(0))
    factors = Factors(csc_array(matrix), np.arange(30))
    slot = factors.core.basis[3]
    factors.core.tableau[slot, slot] += 1e-4
    matrix[0, factors.basis[0]] += 1
    factors.update(csc_array(matrix))
    assert factors.core.repairs == 1
    assert_exact(factors, matrix)


def test_a_core_that_is_seldom_probed_is_repaired_at_its_turn_also_after_a_restart():
    columns = np.random.default_rng(0).normal(size=(40, 10))
    columns /= np.linalg.norm(columns, axis=0)
    cosines, core, repairs = columns.T @ columns, Core(10, probe_every=3), []
    core.rebuild(cosines.copy())
    core.tableau[5, 5] += 1e-4
    for _ in range(4):
        state, core = stateful.stored(core.state()), Core(0, probe_every=3)
        core.restore(state)
        core.update(np.array([0]), cosines[[0]])
        repairs.append(core.repairs)
    assert repairs == [0, 0, 1, 1]
    np.testing.assert_allclose(core.tableau, np.linalg.inv(cosines), atol=1e-12)


def test_a_nearly_dependent_column_leaves_no_damage_behind():
    random = np.random.default_rng(2)
    matrix = random.random((40, 12))
    factors = Factors(csc_array(matrix), np.arange(12))
    for gap in (1e-3, 1e-5, 3e-6, 1e-7, 1):
        matrix[:, 1] = matrix[:, 0] + gap * random.standard_normal(40)
        factors.update(csc_array(matrix))
    assert_exact(factors, matrix)


def test_columns_are_sampled_by_their_squared_length():
    matrix, random = csc_array(np.diag([1.0, 3, 0])), np.random.default_rng(0)
    drawn = [sample_columns(matrix, 1, random)[0] for _ in range(1000)]
    assert np.bincount(drawn, minlength=3) / 1000 == pytest.approx([0.1, 0.9, 0], abs=0.03)


def test_an_empty_matrix_has_an_empty_basis():
    matrix = csc_array((3, 4))
    factors = Factors(matrix, sample_columns(matrix, 5, np.random.default_rng(0)))
    assert (len(factors.basis), factors.accuracy()) == (0, 1.0)


def test_a_tolerance_that_rounding_would_swamp_is_refused():
    with pytest.raises(ValueError, match="tolerance"):
        Core(3, 1e-9)


def test_rounding_chooses_no_column_among_equals():
    """Each column is near the span of the others, so it matters which are left out."""
    ring = np.eye(12) + np.roll(np.eye(12), 1, axis=0) + 2
    ring /= np.linalg.norm(ring, axis=0)
    bases = set()
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 1e-14, (12, 12))
        afresh, updated = Core(12, 0.1), Core(12, 0.1)
        afresh.rebuild(ring.T @ ring + noise + noise.T)
        updated.update(np.arange(12), ring.T @ ring + noise + noise.T)
        bases |= {tuple(afresh.basis), tuple(updated.basis)}
    [basis] = bases
    assert 1 < len(basis) < 12


def test_a_repair_keeps_the_basis():
    columns = np.array([[1, 0.01, 0], [1, 0, 0], [0, 0, 1]])
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    cosines, core = columns @ columns.T, Core(3, 0.05)
    core.update(np.array([1]), cosines[[1]] * [0, 1, 0])
    core.update(np.array([0]), cosines[[0]])
    core.tableau[1, 1] += 1e-6
    core.update(np.array([2]), cosines[[2]])
    assert (core.repairs, core.basis.tolist()) == (1, [1, 2])  # afresh it would be 0 and 2
