import numpy as np
import pytest

from graphtide.models.explanations.ranks import all_ranks
from graphtide.models.proximity.ranking import rank_of


@pytest.mark.parametrize("spacing", [0, 1e-13, 1e-12, 1e-6])
def test_each_is_the_rank_of_a_lookup_even_where_ties_form_a_chain(spacing):
    scores = 1e-6 + spacing * np.random.default_rng(0).integers(100, size=300)
    ids = np.array([f"{number:03}" for number in range(300)], dtype=object)
    assert all_ranks(scores).tolist() == [rank_of(scores, ids, at) for at in range(300)]
