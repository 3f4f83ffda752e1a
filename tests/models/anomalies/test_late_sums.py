"""Sums and counts that take their steps in any order, against sums over a plain list."""

import numpy as np
import pytest

from tests.support.monitoring import OneFeature

MEMBERS = 30


@pytest.mark.parametrize("seed", range(2))
def test_late_amounts_give_the_sums_of_the_ordered_ones_and_count_no_step_twice(seed):
    random, feature = (
        np.random.default_rng(seed),
        OneFeature(60, is_suspicious=False, keeps_all=True),
    )
    leaks = 1 - 1 / np.array([1, 10, 60, 480])
    past = {member: [] for member in range(MEMBERS)}
    for now in range(150):
        feature.age.tick(now)
        for step in [now, *(now - random.integers(0, 50, 3)).clip(0)]:
            members = random.choice(MEMBERS, 8, replace=False)
            amounts = random.integers(1, 20, len(members)).astype(float)
            measured = feature.score(step, members, amounts)
            for place, member in enumerate(members):
                assert measured.rows["is_repeat"][place] == any(
                    then == step for then, _ in past[member]
                )
                past[member].append((step, amounts[place]))
                last = max(then for then, _ in past[member])
                sums = sum(amount * leaks ** (last - then) for then, amount in past[member])
                if step < last:
                    sums[0] = 0  # the last step's own sum says nothing of this one
                np.testing.assert_allclose(
                    measured.by_span["observed"][place], np.maximum(sums, amounts[place]), rtol=1e-5
                )
            feature.baselines.learn(measured.rows, step)
