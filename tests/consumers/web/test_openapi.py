"""schemathesis, against the OpenAPI document of a server with a graph and an incident."""

import subprocess
import sys
from pathlib import Path

import pytest

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.web.server import Server
from graphtide.stream.edges import Decoded
from graphtide.stream.records import Alert
from tests.support.stepping import settings_of
from tests.support.tracking import table

# Real names, or nearly every request would end at a 404. Rules across parameters, such as "either
# `until` or `duration`", cannot be in the schema, so a 422 to what fits the schema is allowed.
CONFIG = """
[parameters]
"path.graph" = "default"
"path.id" = "{alert}"
"query.node" = "pc-1"
"query.source" = "pc-1"

[checks.positive_data_acceptance]
expected-statuses = ["2xx", "404", "422"]
"""


@pytest.mark.long
def test_no_request_fails_the_server_or_gets_an_undocumented_answer(tmp_path):
    settings = settings_of(
        http__listen="127.0.0.1:0", alerts__warm_up="20m", graph__kind="directed"
    )
    edges = [(f"pc-{n}", f"pc-{n % 3}", 60 * minute) for minute in range(30) for n in range(10)]
    edges += [("pc-1", f"host-{n}", 1_800) for n in range(60)]
    replay = Replay(settings)
    events = [*replay.feed([Decoded({"default": table(edges)})]), *replay.finish()]
    alert = next(event for event in events if isinstance(event, Alert))
    (tmp_path / "schemathesis.toml").write_text(CONFIG.format(alert=alert.id))
    with Server(settings) as server:
        server.start(replay)
        program = Path(sys.executable).with_name("schemathesis")
        command = [program, "run", f"{server.url}/openapi.json", "--seed=0", "--max-examples=25"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
