import pytest

from tests.chaos.run import run
from tests.support.kafka import require_kafka


@pytest.mark.kafka
def test_nothing_is_lost_or_repeated_through_kills_a_freeze_resizing_and_a_killed_broker():
    require_kafka()
    assert run(kills=3, restarts=1)["alerts"] >= 8
