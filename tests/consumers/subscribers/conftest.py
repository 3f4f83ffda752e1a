import pytest

from tests.support.receiver import a_receiver


@pytest.fixture
def receiver():
    with a_receiver() as running:
        yield running
