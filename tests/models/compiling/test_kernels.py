import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine


class Scaled(NamedTuple):
    values: Floats
    factor: float


@subroutine
def twice(value: float) -> float:
    return 2 * value


@kernel
def fill(table: Written[Matrix[Floats]], rows: Ints, scaled: Scaled, column: int) -> int:
    for at in range(len(rows)):
        table[rows[at], column] = twice(scaled.values[at]) * scaled.factor
    return len(rows)


def test_a_kernel_takes_what_its_annotations_say():
    table, rows = np.zeros((3, 2)), np.array([2, 0])
    rows.flags.writeable = False  # as Arrow's are
    assert fill(table, rows, Scaled(np.array([1.0, 2.0]), 10.0), 1) == 2
    assert table.tolist() == [[0, 40], [0, 0], [0, 20]]
    with pytest.raises(TypeError, match="No matching definition"):
        fill(table, rows.astype(np.int32), Scaled(np.ones(2), 1.0), 1)


def test_tests_run_kernels_with_bounds_checks():
    with pytest.raises(IndexError):
        fill(np.zeros((3, 2)), np.array([3]), Scaled(np.ones(1), 1.0), 0)


@pytest.fixture
def run(tmp_path):
    """Runs a package whose kernel calls a subroutine in another file."""
    package = tmp_path / "package"
    package.mkdir()
    (package / "inner.py").write_text(
        "from graphtide.models.compiling import subroutine\n"
        "@subroutine\ndef inner(value: int) -> int:\n    return value + 1\n"
    )
    (package / "outer.py").write_text(
        "from graphtide.models.compiling import kernel\nfrom package.inner import inner\n"
        "@kernel\ndef outer(value: int) -> int:\n    return inner(value)\n"
    )

    def run(before=""):
        program = f"{before}\nfrom package.outer import outer\nprint(outer(1))"
        env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
        done = subprocess.run(
            [sys.executable, "-Bc", program], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr

    return run


# Permissions do not stop root, so this refuses writes as a read-only file system would.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and {where!r} in str(arguments[0]):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


def test_code_is_compiled_once_until_a_subroutine_changes(run, tmp_path):
    answer, said = run()
    assert (answer, said.count("Compiling")) == (2, 1)
    assert run(READ_ONLY.format(where=str(tmp_path))) == (2, "")  # as in the image
    inner = tmp_path / "package" / "inner.py"
    inner.write_text(inner.read_text().replace("+ 1", "+ 2"))
    assert run()[0] == 3


def test_a_read_only_install_caches_in_the_home_or_says_that_it_cannot(run, tmp_path):
    answer, said = run(READ_ONLY.format(where=str(tmp_path)))
    assert answer == 2
    assert "NUMBA_CACHE_DIR" in said
    assert "NUMBA_CACHE_DIR" not in run(READ_ONLY.format(where="__pycache__"))[1]
    assert run(READ_ONLY.format(where="__pycache__")) == (2, "")


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_cache_that_was_cut_short_stops_nothing_and_is_named(run, tmp_path, suffix):
    run()
    (file,) = (tmp_path / "package").rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:100])
    answer, said = run()
    assert (answer, "NUMBA_CACHE_DIR" in said) == (2, True)


def test_nothing_is_compiled_where_numba_is_told_not_to(run, tmp_path):
    assert run("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'") == (2, "")
    assert not list(tmp_path.rglob("*.nb[ic]"))
