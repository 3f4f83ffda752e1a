"""The real graphs, each with its kind and step, and what a replay of one gives."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from benchmarks.detection.ranking import auc_since, labelled_rows, samples
from benchmarks.detection.replaying import Detectors, Outcome, edges_in, settings_for, to_the_end
from graphtide.consumers.replay.feeding import Replay
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND, format_duration

MINUTE, HOUR, DAY = 60, 3_600, 86_400


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str
    kind: str
    step: int  # seconds
    weighted: bool = False
    labelled: bool = False
    later: int | None = None  # what follows this time is also scored by itself

    @property
    def shape(self) -> str:
        weights = "weights" if self.weighted else "counts"
        return f"{self.kind}, steps of {format_duration(self.step * SECOND)}, {weights}"


_JUNE_22 = 898_473_600
DARPA = DataSet("DARPA", "darpa.csv.gz", "bipartite", MINUTE, labelled=True, later=_JUNE_22)
BITCOIN = DataSet("Bitcoin OTC", "bitcoin-otc-labelled.csv.gz", "directed", DAY, labelled=True)
SSH = DataSet("ssh-logins", "ssh-logins.csv.gz", "bipartite", 10 * MINUTE, labelled=True)
AMLSIM = DataSet("AMLSim", "amlsim.csv.gz", "directed", DAY, weighted=True, labelled=True)
CARDS = DataSet("Card fraud", "card-fraud.csv.gz", "bipartite", DAY, weighted=True, labelled=True)
WIKIPEDIA = DataSet("Wikipedia", "wikipedia-bans.csv.gz", "bipartite", HOUR, labelled=True)
REVIEWS = DataSet("reviews", "reviews.csv.gz", "bipartite", DAY, labelled=True)
WEB = DataSet("web-clients by bytes", "web-clients.csv.gz", "bipartite", HOUR, weighted=True)
LAB = DataSet("lab-browsing by count", "lab-browsing.csv.gz", "bipartite", MINUTE)
LAB_BYTES = replace(LAB, name="lab-browsing by bytes", weighted=True)
COLLEGE = DataSet("CollegeMsg", "collegemsg.txt.gz", "directed", DAY)
FLIGHTS = DataSet("Flights", "flights.csv.gz", "bipartite", 6 * HOUR)


@dataclass(frozen=True)
class Measured:
    """Small enough to send from one process to another."""

    alerts: list[Alert]  # those that fire
    pages: list[Alert]
    days: float
    auc: float | None = None
    later_auc: float | None = None


_parsed = cache(edges_in)


def measure(data: Path, of: DataSet, detectors: Detectors) -> Measured:
    path = data / of.file
    pipeline = Replay(settings_for(of.kind, of.step, detectors))
    outcome = to_the_end(pipeline, _parsed(path, of.weighted))
    found = Measured(outcome.alerts, outcome.pages, _seconds(outcome, of.step) / DAY)
    if not of.labelled:
        return found
    scored = samples(labelled_rows(path), of.step, outcome.steps)
    later = None if of.later is None else auc_since(scored, of.later)
    return replace(found, auc=auc_since(scored, 0), later_auc=later)


def _seconds(outcome: Outcome, step: int) -> float:
    return (outcome.steps[-1].time - outcome.steps[0].time) / SECOND + step
