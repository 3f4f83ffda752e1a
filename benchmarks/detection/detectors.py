"""What each detector adds: the figures without it. Then what Colibri-D does alone."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rich.table import Table

from benchmarks.detection import darpa, planted
from benchmarks.detection.bench import Bench
from benchmarks.detection.labelled import BEST_PEER, brute_force_rows, brute_forcers
from benchmarks.detection.medley import medley
from benchmarks.detection.noise import MOST_PAGES
from benchmarks.detection.planting import count_right
from benchmarks.detection.replaying import Detectors
from benchmarks.detection.sets import DARPA, SSH
from graphtide.models.anomalies.tuning import DETECTORS


def choices(without: Sequence[str] | None) -> dict[str, Detectors]:
    """The lines of the table: all of them, or those for some detectors."""
    lines: dict[str, Detectors] = {"All": None}
    for name in without or DETECTORS:
        lines[f"Without {name}"] = tuple(other for other in DETECTORS if other != name)
    if not without:
        lines["Only reconstruction"] = ("reconstruction",)
    return lines


def tables(bench: Bench, without: Sequence[str] | None = None) -> Iterator[Table]:
    lines = {label: _Line(bench, detectors) for label, detectors in choices(without).items()}
    cells = {label: dict(line.cells()) for label, line in lines.items()}
    figures = Table("Detectors", *cells["All"])
    for label, line in cells.items():
        figures.add_row(label, *line.values())
    yield figures

    caption = "Planted events are those of the first seed. Any alert counts in the medley."
    headings = "Planted events lost", "Planted events gained", "Medley: no alert"
    events = Table("Detectors", *headings, caption=caption)
    usual = lines["All"].right()
    for label, line in lines.items():
        lost, gained = _listed(usual - line.right()), _listed(line.right() - usual)
        events.add_row(label, lost, gained, ", ".join(line.medley.result()))
    yield events


class _Line:
    """Starts its jobs when made, so that no process waits for the line before."""

    def __init__(self, bench: Bench, detectors: Detectors) -> None:
        self._bench = bench
        attacked = [DARPA] if bench.has(bench.data / darpa.ATTACKS) else []
        self._sets = bench.measuring([*attacked, *BEST_PEER, *MOST_PAGES], detectors)
        self._planted = planted.first_seed(bench, detectors)
        self.medley = bench.start(medley, detectors)

    def cells(self) -> Iterator[tuple[str, str]]:
        """Each under its heading."""
        if runs := [job.result() for job in self._planted.values()]:
            yield "Planted right", f"{sum(map(count_right, runs))} of {sum(map(len, runs))}"
        for each, job in self._sets.items():
            found = job.result()
            if each == DARPA:
                pages = darpa.page_score(self._bench, found)
                yield "DARPA F1", f"{pages.f1:.3f}"
                yield "Precision, recall", f"{pages.precision:.2f}, {pages.recall:.2f}"
            if each.labelled:
                yield f"{each.name} AUC", f"{found.auc:.3f}"
            else:
                yield f"Pages, {each.name}", str(len(found.pages))
            if each == SSH:
                paged, _ = brute_force_rows(found.pages, brute_forcers(self._bench.data))
                yield "Brute-forcers", paged.figure

    def right(self) -> set[tuple[str, str]]:
        """Event and background."""
        return {
            (event, each.name)
            for each, job in self._planted.items()
            for event, verdict in job.result().items()
            if verdict.right
        }


def _listed(events: set[tuple[str, str]]) -> str:
    counts = Counter(event for event, _ in sorted(events))
    return "; ".join(event if n == 1 else f"{event} ({n})" for event, n in counts.items())
