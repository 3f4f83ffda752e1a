"""The examples in docstrings. Modules are imported by their installed names, as users do."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(["graphtide", *file.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
    for package in ("models", "stream", "consumers")
    for file in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
] + ["graphtide"]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name):
    failed, attempted = doctest.testmod(import_module(name))
    assert attempted
    assert not failed
