"""Precision, recall and F1 of pages against labelled attacks. docs/detection.md gives the rules.

python -m benchmarks.scoring ALERTS.jsonl ATTACKS.csv.gz [--since UNIX_SECONDS]
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import csv

from graphtide.stream.records import Alert

NEAR = 5 * 60  # seconds between a page and the traffic that it may be about
QUIET = 30 * 60  # seconds that end an episode, and that make another page for one worth having
LARGE = 100  # connections, from which an episode ought to page


class Page(NamedTuple):
    time: float
    node: str


@dataclass
class Episode:
    """A stretch of one attack, and the times at which each node took part in it."""

    start: float
    end: float
    connections: int = 0
    times: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def explains(self, page: Page) -> bool:
        return any(abs(time - page.time) <= NEAR for time in self.times.get(page.node, ()))


@dataclass(frozen=True)
class Score:
    pages: int
    episodes: int  # the large ones
    precision: float
    recall: float
    f1: float


def score(pages: Iterable[Page], episodes: Sequence[Episode], since: float = 0) -> Score:
    """Counts the pages from `since` on, and expects one for each large episode that starts then."""
    counted = sorted(page for page in pages if page.time >= since)
    useful: set[int] = set()
    found = []
    for episode in episodes:
        announcing = set(_announcing(counted, episode))
        useful |= announcing
        if episode.connections >= LARGE and episode.start >= since:
            found.append(bool(announcing))
    precision, recall = _share(len(useful), len(counted)), _share(sum(found), len(found))
    f1 = _share(2 * precision * recall, precision + recall)
    return Score(len(counted), len(found), precision, recall, f1)


def pages_among(alerts: Iterable[Alert]) -> list[Page]:
    """The alerts that would wake someone, and that say where to look."""
    return [
        Page(alert.time.timestamp(), alert.node)
        for alert in alerts
        if (alert.status, alert.severity) == ("firing", "critical") and alert.node
    ]


def read_alerts(path: Path) -> list[Alert]:
    return [Alert.model_validate_json(line) for line in path.read_bytes().splitlines()]


def read_episodes(path: Path) -> list[Episode]:
    """From the columns time, source, target, attack and rows, the last a count of connections."""
    texts = dict.fromkeys(["source", "target", "attack"], pa.string())
    table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=texts))
    by_attack: dict[str, list[Episode]] = defaultdict(list)
    for row in table.sort_by("time").to_pylist():
        time, so_far = row["time"], by_attack[row["attack"]]
        if not so_far or time > so_far[-1].end + QUIET:
            so_far.append(Episode(start=time, end=time))
        episode = so_far[-1]
        episode.end = time
        episode.connections += row["rows"]
        episode.times[row["source"]].append(time)
        episode.times[row["target"]].append(time)
    return [episode for episodes in by_attack.values() for episode in episodes]


def _announcing(pages: Sequence[Page], episode: Episode) -> Iterator[int]:
    """The positions of the pages that tell of an episode, without those that only repeat it."""
    silent_until = float("-inf")
    for position, page in enumerate(pages):
        if page.time >= silent_until and episode.explains(page):
            silent_until = page.time + QUIET
            yield position


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description="Scores pages against labelled attacks.")
    parser.add_argument("alerts", type=Path, help="the alerts.jsonl of a replay")
    parser.add_argument("attacks", type=Path, help="a CSV of time, source, target, attack, rows")
    parser.add_argument("--since", type=float, default=0, help="ignore what is before this time")
    options = parser.parse_args()
    pages = pages_among(read_alerts(options.alerts))
    figures = asdict(score(pages, read_episodes(options.attacks), options.since))
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))


if __name__ == "__main__":
    main()
