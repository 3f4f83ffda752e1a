"""The commands of the example's README, on a real Kafka."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.command import GRAPHTIDE, graphtide
from tests.support.programs import eventually, free_port, running

EXAMPLE = Path(__file__).parents[2] / "examples" / "fraud-model"


@pytest.mark.kafka
@pytest.mark.long
def test_the_model_finds_the_thieves_among_live_payments(kafka_settings, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "graphtide.toml").open("a") as settings:
        print(f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[kafka]', file=settings)
        for key in "bootstrap_servers", "prefix":
            print(f'{key} = "{getattr(kafka_settings, key)}"', file=settings)
    subprocess.run([sys.executable, "simulate.py"], cwd=tmp_path, check=True)
    live = pd.read_csv(tmp_path / "live.csv", index_col="txn_id")
    log, config = tmp_path / "model.log", ("-c", "graphtide.toml")

    def flagged():
        assert model.poll() is None, log.read_text()
        return list(map(int, re.findall(r"^(\d+): card", log.read_text(), re.MULTILINE)))

    with running([*GRAPHTIDE, "run", *config], tmp_path / "worker.log", cwd=tmp_path):
        graphtide("produce", "history.csv", *config, cwd=tmp_path)
        graphtide("produce", "live.csv", *config, "--flush", cwd=tmp_path)
        with running([sys.executable, "fraud_model.py"], log, cwd=tmp_path) as model:
            eventually(lambda: live.fraud[flagged()].sum() >= 0.8 * live.fraud.sum(), seconds=180)
            found = flagged()
    assert len(found) == len(set(found))
    assert live.fraud[found].mean() >= 0.8
