import pytest

from tests.support.registry import a_registry


@pytest.fixture
def registry():
    with a_registry() as running:
        yield running
