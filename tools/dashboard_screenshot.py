"""Remakes docs/dashboard.png from the demo: `python -m tools.dashboard_screenshot`."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.browser import chromium

PICTURE = Path(__file__).parents[1] / "docs" / "dashboard.png"
WIDTH = 1400


def main() -> None:
    _, terminal = os.openpty()  # with no terminal, the demo would end by itself
    command = [Path(sys.executable).with_name("graphtide"), "demo", "--in-memory"]
    with subprocess.Popen(command, stdout=terminal, stderr=subprocess.PIPE, text=True) as demo:
        try:
            urls = (re.search(r"http://[\d.]+:\d+", line) for line in demo.stderr or ())
            capture(next(filter(None, urls))[0], PICTURE)
        finally:
            demo.terminate()


def capture(url: str, path: Path) -> None:
    with chromium() as browser:
        browser.open(url, width=WIDTH, height=1400)
        browser.sees("Dense group", "#incident", seconds=600)  # the last of the planted attacks
        browser.sees("Dense group", "#evidence")
        browser.resize(WIDTH, browser.run("return document.body.scrollHeight"))
        browser.driver.save_screenshot(path)


if __name__ == "__main__":
    main()
