import pytest

from tests.support.monitoring import Watcher


@pytest.fixture(scope="package")
def warm():
    """Makes a monitor that has seen a day and a half of steady traffic, in steps of 5m."""
    watcher = Watcher()
    assert watcher.run(432) == []
    return watcher.copy
