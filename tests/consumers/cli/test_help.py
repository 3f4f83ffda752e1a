import re

import pytest
import typer
from typer.testing import CliRunner

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.app import app
from graphtide.consumers.queries.catalog import QUERIES

COMMANDS = ["", "inspect", "run", "replay", "produce", "alerts", "reset", "repair", "query"]


@pytest.mark.parametrize("command", [*COMMANDS, "export", *(f"query {name}" for name in QUERIES)])
def test_help_names_values_and_not_python_types(command):
    result = CliRunner().invoke(app, [*command.split(), "--help"])
    assert result.exit_code == 0
    assert "Usage" in result.output
    assert not re.search(r"<(str|bool|int|list)|default: \(", result.output)


@pytest.mark.parametrize(
    ("flag", "commands"),
    [
        ("--bootstrap-servers", "alerts backup inspect produce repair reset restore run"),
        ("--topic", "inspect produce reset restore run"),
        ("--window", "export inspect replay run"),
        ("--where", "export inspect produce replay run"),
    ],
)
def test_a_flag_goes_to_every_command_that_uses_its_setting(flag, commands):
    known = typer.main.get_command(app).commands.items()
    takers = [name for name, command in known if any(flag in each.opts for each in command.params)]
    assert sorted(takers) == commands.split()


def test_repeated_flags_give_several_names_and_values():
    @flags.with_settings(flags.MAPPING)
    def command(settings):
        seen.append(settings.input.model_dump(exclude_unset=True))

    seen, single = [], typer.Typer()
    single.command()(command)
    tests = [f"--{flag}={test}" for flag in ("where", "unless") for test in ("a=1", "a=2", "b=")]
    CliRunner().invoke(single, ["--source-field=x", "--source-field=y", "--time-field=", *tests])
    assert seen == [
        {
            "source": ["x", "y"],
            "time": "",
            "where": [{"a": ["1", "2"], "b": [""]}],
            "unless": [{"a": ["1", "2"]}, {"b": [""]}],
        }
    ]


def test_a_flag_that_an_entry_overrides_is_said(capsys):
    command = flags.with_settings(flags.GRAPH, flags.MAPPING)(lambda settings: None)
    entries = ['input.edges=[{}, { source = "a" }]', "graphs.logins.graph.step=1h"]
    command(assignments=entries, input_source=["x"], input_target=["y"], graph_step="5m")
    assert capsys.readouterr().err.splitlines() == [
        "--step does not hold for graphs.logins, where it is set",
        "--source-field does not hold for input.edges[1], where it is set",
    ]
