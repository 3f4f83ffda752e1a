"""Runs `graphtide` as a user does."""

import json
import subprocess
import sys

GRAPHTIDE = [sys.executable, "-c", "from graphtide.consumers.cli import main; main()"]


def graphtide(*arguments, check=True, **options):
    result = subprocess.run(
        [*GRAPHTIDE, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert not check or result.returncode == 0, result.stderr
    return result


def records(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]
