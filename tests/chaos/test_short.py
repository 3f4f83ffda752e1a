import pytest

from tests.chaos.run import Plan, run
from tests.support.kafka import require_kafka


@pytest.mark.kafka
def test_nothing_is_lost_or_repeated_through_kills_a_freeze_resizing_and_a_killed_broker(tmp_path):
    require_kafka()
    plan = Plan(kills=3, broker_kills=1, rolling_restarts=0, freezes=1, resizes=1, one_node=True)
    assert run(plan, tmp_path)["alerts"] >= 8
