"""Pages and edge scores against DARPA's labelled attacks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from benchmarks.detection.bench import Bench
from benchmarks.detection.sets import DARPA, Measured
from benchmarks.harness import Row
from benchmarks.scoring import Score, pages_among, read_episodes, score

ATTACKS = "darpa-attacks.csv.gz"
F1_AIM, AUC_AIM = 0.87, 0.975

_episodes = cache(read_episodes)


def page_score(bench: Bench, found: Measured, since: int = 0) -> Score:
    return score(pages_among(found.alerts), _episodes(bench.data / ATTACKS), since)


def rows(bench: Bench) -> Iterator[Row]:
    if not bench.has(bench.data / ATTACKS):
        return
    for each, job in bench.measuring([DARPA, replace(DARPA, kind="directed")]).items():
        found = job.result()
        for weeks, since, auc, f1_aim, auc_aim in (
            ("five weeks", 0, found.auc, F1_AIM, AUC_AIM),
            ("last two weeks", each.later, found.later_auc, None, None),
        ):
            pages, name = page_score(bench, found, since), f"DARPA, {each.kind}, {weeks}"
            yield Row(f"{name}: page F1", pages.f1, "", _told(pages), f1_aim)
            yield Row(f"{name}: pair-minute AUC", auc, "", "", auc_aim)


def _told(found: Score) -> str:
    return (
        f"precision {found.precision:.2f} of {found.pages} pages, "
        f"recall {found.recall:.2f} of {found.episodes} episodes"
    )
