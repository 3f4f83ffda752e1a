"""Compares rows of scores. Solves that start from different guesses differ in their last digits."""

import pytest


def assert_same_rows(found, expected):
    assert len(found) == len(expected)
    for own, other in zip(found, expected, strict=True):
        assert own == {
            name: pytest.approx(value, rel=1e-10, abs=1e-12) if isinstance(value, float) else value
            for name, value in other.items()
        }
