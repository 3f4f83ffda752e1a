"""The labelled sets besides DARPA: the AUC of each, the brute-forcers and the ring of raters."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.detection.bench import Bench
from benchmarks.detection.noise import pages_row
from benchmarks.detection.ranking import labelled_rows
from benchmarks.detection.sets import AMLSIM, BITCOIN, REVIEWS, SSH
from benchmarks.harness import Row
from graphtide.stream.records import Alert

# The best of MIDAS-R, MIDAS-F and Isconna. These figures came with the data.
BEST_PEER = {
    BITCOIN: ("MIDAS-F", 0.72),
    SSH: ("MIDAS-R", 0.96),
    AMLSIM: ("all three peers", 0.56),
    REVIEWS: ("MIDAS-R", 0.48),
}
BRUTE_FORCE = 20  # failed logins


def rows(bench: Bench) -> Iterator[Row]:
    found = {each: job.result() for each, job in bench.measuring(BEST_PEER).items()}
    for each, measured in found.items():
        peer, aim = BEST_PEER[each]
        yield Row(f"{each.name}: AUC", measured.auc, "", f"{each.shape}; aim from {peer}", aim)
    if SSH in found:
        yield from brute_force_rows(found[SSH].pages, brute_forcers(bench.data))
    if BITCOIN in found:
        fraudsters = set(_labelled_sources(bench.data / BITCOIN.file))
        yield from ring_rows(found[BITCOIN].alerts, fraudsters)
    yield from (pages_row(each, measured) for each, measured in found.items() if each != SSH)


def brute_forcers(data: Path) -> set[str]:
    failures = _labelled_sources(data / SSH.file)
    return {source for source, count in failures.items() if count >= BRUTE_FORCE}


def brute_force_rows(pages: list[Alert], attackers: set[str]) -> tuple[Row, Row]:
    """A page counts only for the node that it names, which is what the person on call reads."""
    theirs = [page.node for page in pages if page.node in attackers]
    others = [f"{page.kind} {page.node or ''}".strip() for page in pages if page.node not in theirs]
    missed = ", ".join(sorted(attackers.difference(theirs))) or "none"
    detail = f"of {len(attackers)}, in {len(theirs)} pages; missed: {missed}"
    return (
        Row(f"{SSH.name}: brute-forcers paged", len(set(theirs)), "", detail, len(attackers)),
        Row(f"{SSH.name}: other pages", len(others), "", ", ".join(others)),
    )


def ring_rows(alerts: list[Alert], fraudsters: set[str]) -> Iterator[Row]:
    # An incident that turns critical fires again, and its later record counts.
    rings = {alert.id: alert for alert in alerts if alert.kind == "dense_group"}.values()
    critical = sum(ring.severity == "critical" for ring in rings)
    yield Row(f"{BITCOIN.name}: critical dense groups", critical, "", f"of {len(rings)}", 1)
    for ring in rings:
        members = {ring.node, *(other["node"] for other in ring.evidence["nodes"])} - {None}
        name = f"{BITCOIN.name}: labelled members, group of {ring.time:%Y-%m-%d}"
        yield Row(name, len(members & fraudsters), "", f"of {len(members)} listed; {ring.severity}")


def _labelled_sources(path: Path) -> Counter[str]:
    table = labelled_rows(path)
    return Counter(table["source"].filter(table["label"].to_numpy() == 1).to_pylist())
