from pathlib import Path

import pytest

from graphtide.consumers.replay.outputs import Outputs
from tests.support.alerts import an_alert

FULL_DISK = Path("/dev/full")


@pytest.mark.skipif(not FULL_DISK.exists(), reason="needs /dev/full")
@pytest.mark.parametrize("length", [1, 1_000_000], ids=["at the close", "at a write"])
def test_a_full_disk_names_the_file(tmp_path, length):
    (tmp_path / "alerts.jsonl").symlink_to(FULL_DISK)
    with (
        pytest.raises(OSError, match=r"No space left on device.*alerts\.jsonl"),
        Outputs(tmp_path, edge_scores=False, append=False) as outputs,
    ):
        outputs.write(an_alert(summary="x" * length))
