"""Pages on traffic with no labels, which is harmless but for a blizzard."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

from benchmarks.detection.bench import Bench
from benchmarks.detection.sets import COLLEGE, FLIGHTS, LAB, LAB_BYTES, WEB, DataSet, Measured
from benchmarks.harness import Row

MOST_PAGES = {WEB: 2, LAB: 3}
BLIZZARD = date(2013, 2, 8), date(2013, 2, 9)


def rows(bench: Bench) -> Iterator[Row]:
    for each, job in bench.measuring([WEB, LAB, LAB_BYTES, COLLEGE]).items():
        yield pages_row(each, job.result())


def pages_row(of: DataSet, found: Measured) -> Row:
    kinds = Counter(page.kind for page in found.pages).most_common()
    warned = {alert.id for alert in found.alerts} - {page.id for page in found.pages}
    span = f"in {found.days:,.1f} days"
    if found.days >= 90:  # a shorter run says little about a year
        span += f", or {len(found.pages) * 365.25 / found.days:.1f} a year"
    told = [
        span,
        ", ".join(f"{kind} {n}" for kind, n in kinds),
        f"warnings {len(warned)}",
        of.shape,
    ]
    detail = "; ".join(filter(None, told))
    return Row(f"{of.name}: pages", len(found.pages), "", detail, at_most=MOST_PAGES.get(of))


def flights_rows(bench: Bench) -> Iterator[Row]:
    for job in bench.measuring([FLIGHTS]).values():
        found = job.result()
        during = [page for page in found.pages if page.time.date() in BLIZZARD]
        others = [f"{a.time:%d %b} {a.severity} {a.kind}" for a in found.alerts if a not in during]
        yield Row("Flights: pages in the blizzard", len(during), "", FLIGHTS.shape, 1, 1)
        yield Row("Flights: other pages in the year", len(found.pages) - len(during), "")
        yield Row("Flights: other alerts in the year", len(others), "", ", ".join(others))
