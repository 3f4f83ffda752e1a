import pytest

from tests.chaos.run import Plan, run
from tests.support.kafka import require_kafka


@pytest.mark.kafka
def test_nothing_is_lost_or_repeated_through_kills_a_freeze_resizing_and_a_killed_broker(tmp_path):
    require_kafka()
    faults = {"kills": 2, "broker_kills": 1, "rolling_restarts": 0, "freezes": 1, "resizes": 1}
    assert run(Plan(workers=3, one_node=True, **faults), tmp_path)["alerts"] >= 8
