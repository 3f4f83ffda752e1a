"""Runs the commands in docs/investigating.md, and writes what they print under them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "investigating.md"

_BLOCK = re.compile(r"^```console\n\$ (.*?)\n.*?^```$", re.MULTILINE | re.DOTALL)


def rerun() -> str:
    """The page, with the output of today's code."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    kept = "HOME", "XDG_", "NUMBA_", "PYTHONPATH"  # these say where the code and its cache are
    env = {name: value for name, value in os.environ.items() if name.startswith(kept)}
    env |= {"PATH": path, "PYTHONUTF8": "1"}
    subprocess.run(["graphtide", "compile"], env=env, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tools").mkdir()
        shutil.copy(Path(__file__).with_name("office.py"), Path(folder, "tools"))

        def run(block: re.Match[str]) -> str:
            printed = subprocess.check_output(
                block[1],
                shell=True,
                cwd=folder,
                env=env,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
            )
            lines = re.sub(r" +$", "", printed, flags=re.MULTILINE).strip("\n")
            return f"```console\n$ {block[1]}\n{lines}\n```"

        return _BLOCK.sub(run, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(rerun(), "utf-8")
