import re

import pytest
from typer.testing import CliRunner

from graphtide.consumers.cli.app import app
from graphtide.consumers.queries.catalog import QUERIES

COMMANDS = ["", "run", "replay", "produce", "alerts", "reset", "repair", "query"]


@pytest.mark.parametrize("command", [*COMMANDS, *(f"query {name}" for name in QUERIES)])
def test_help_names_values_and_not_python_types(command):
    result = CliRunner().invoke(app, [*command.split(), "--help"])
    assert result.exit_code == 0
    assert "Usage" in result.output
    assert not re.search(r"<(str|bool|int|list)|default: \(", result.output)
