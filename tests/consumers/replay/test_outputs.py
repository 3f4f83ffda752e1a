from pathlib import Path

import pytest

from graphtide.consumers.cli.replay_run import run_replay
from graphtide.consumers.replay.outputs import Outputs
from graphtide.consumers.settings import load_settings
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


@pytest.mark.skipif(not FULL_DISK.exists(), reason="needs /dev/full")
@pytest.mark.parametrize("name", ["report.html", "state.partial"])
def test_so_it_does_for_the_report_and_the_saved_state(tmp_path, name):
    (tmp_path / name).symlink_to(FULL_DISK)
    (file := tmp_path / "edges.csv").write_text("source,target\na,b\n")
    with pytest.raises(OSError, match=f"No space left on device.*{name}"):
        run_replay(file, load_settings(), tmp_path, save_state=tmp_path / "state")
