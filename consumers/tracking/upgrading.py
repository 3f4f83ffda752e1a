"""Brings a tracker's stored state from an earlier release's format to the present one.

No other code knows an old format. Each function changes its part of the state in place.
"""

import math
from typing import Any

import numpy as np

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.incident_history.history import IncidentHistory
from graphtide.models.anomalies.age import Age, WarmUp
from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.subspace import TOLERANCE
from graphtide.models.anomalies.graph_wide import recurring_among
from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Floats
from graphtide.models.explanations.communities.factoring import Factoring
from graphtide.models.graph.additions import Additions
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.tombstones import Tombstones
from graphtide.models.graph.totals import UNKNOWN_STEP
from graphtide.models.state import State, in_full
from graphtide.stream.checkpoints.format import FORMAT
from graphtide.stream.event_clock import EventClock
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND

# Where format 5 keeps each feature's baselines: under which detector, and which key there.
_FEATURES_IN_5 = {
    "of_ends": {
        "weight": ("burst", "ends"),
        "edges": ("count", None),
        "partners": ("fan", None),
        "strangers": ("strangers", None),
        "unfamiliar_weight": ("unfamiliar", None),
        "source_steps": ("persistence", "sources"),
        "rare_partners": ("dense", "gauge"),
        "error": ("reconstruction", "gauge"),
    },
    "of_pairs": {"pair_weight": ("burst", "pairs"), "pair_steps": ("persistence", None)},
}
# The columns of its matrices, which are now fields.
_FACTS_IN_5 = (
    "role", "serial", "last_step", "opened_step", "opened_hour", "experience", "streak",
    "was_unusual", "last_steps", "first_step", "alarm_ends",
)  # fmt: skip
_TRAIL_IN_5: dict[str, Any] = {
    "hops": 0, "chain_step": 1, "senders": slice(2, 10), "payer": 10, "paid_step": 11,
    "origin": 12, "middlemen": 13, "relay_step": 14,
}  # fmt: skip


def upgrade(state: State) -> None:
    """Before format 6, the state did not name its format."""
    if "format" in state:
        return
    is_first = "read_to" not in state["input"]
    state["input"] = {"read_to": 0, "backlog": None, "outage": [0, 0]} | state["input"]
    for graph in state["graphs"]:
        if is_first:
            settings = TrackingSettings.model_validate(graph.get("settings", state["settings"]))
            _from_1_to_5(graph, settings.for_graph(graph["name"]).graph.step)
        _from_5_to_6(graph)
    upgrade_outline(state)


def upgrade_outline(state: State) -> None:
    """Only what people have set, which is read without the arrays."""
    if "format" not in state:
        for engine in (graph["engine"] for graph in state["graphs"]):
            mutes = engine["mutes"]["mutes"] if "mutes" in engine else []
            engine["mutes"] = {"by_pattern": {mute["pattern"]: mute for mute in mutes}}
        state["format"] = FORMAT


def _from_5_to_6(graph: State) -> None:
    clock, progress, engine = graph["clock"], graph["progress"], graph["engine"]
    high_water, clock["moved_at"] = clock.pop("front")
    leaps = [
        {"origin": high_water, "start": time, "lead": 1, "partitions": [partition]}
        for partition, time, _ in sorted(clock["leaps"], key=lambda leap: leap[1])[-1:]
        if time > high_water
    ]
    clock["leaps"] = {
        "newest": max([high_water, *(leap["start"] for leap in leaps)]),
        "leaps": leaps,
    }
    graph |= {"fallbacks": [], "parked": {}, "incident_history": graph["casebook"]}
    progress["heard"] = {str(number): heard for number, *heard in progress["heard"]}
    progress["arrived"] = {str(number): time for number, time in progress["arrived"]}
    firing = {alert["id"]: alert for alert in engine["alerts"]["firing"]}
    engine["alerts"] = {"firing": firing, "attempt": 0}
    _edges_to_6(engine["graph"])
    _silence_to_6(engine["silence"])
    _monitor_to_6(engine["monitor"])


def _edges_to_6(graph: State) -> None:
    graph["tombstones"], totals = Tombstones().state(), graph["totals"]
    additions = in_full(Additions().state()[1])
    if "sizes" in totals:  # a window, whose sums now count as of their steps' starts
        rows = len(totals["weights"])
        steps, places = np.unique(totals["steps"], return_inverse=True)
        counts = np.bincount(places, totals["sizes"], len(steps)).astype(np.int64)
        graph["totals"] = additions | totals
        graph["totals"] |= {
            "event_counts": np.column_stack((steps, counts)),
            "counts": np.ones(rows, np.uint8),
            "times": np.zeros(rows, np.uint8),
        }
    else:
        totals["additions"] = additions | {"rows": np.zeros(0, np.int32)}


def _silence_to_6(silence: State) -> None:
    _rename(silence, live="is_live", overdue="is_overdue")
    _rename(silence["expected"], gaps="by_label")
    silence["steps"], silence["first"], silence["last"] = silence["steps"]
    arrivals = (at and _rename(at, front="high_water") for at in silence["arrivals"])
    silence["heard"], silence["pace_from"] = arrivals
    silence["gaps"]["longest"] = {str(bin_): gap for bin_, gap in silence["gaps"]["longest"]}


def _monitor_to_6(monitor: State) -> None:
    detectors, history = monitor.pop("detectors"), monitor["history"]
    _rename(monitor, ends="latest", ledger="incidents")
    history["age"] = _rename(
        monitor["clock"],
        period="hour",
        period_start="hour_start",
        era="day",
        era_starts="day_starts",
    )
    _history_to_6(history, detectors.get("reconstruction"))
    _incidents_to_6(monitor["incidents"], monitor["drops_from"])
    monitor["warm_up"] = {
        name: dict(zip(("first_step", "steps", "warm_from"), seen, strict=True))
        for name, seen in monitor["seen"].items()
    }
    for table in _FEATURES_IN_5:
        features = _features_in(detectors, table).items()
        monitor[table] = {name: _feature_to_6(feature) for name, feature in features}
    monitor["patterns"] = detectors
    for name, pattern in detectors.items():
        if name not in ("burst", "count", "fan", "strangers", "unfamiliar", "persistence"):
            _pattern_to_6(name, pattern)


def _history_to_6(history: State, reconstruction: State | None) -> None:
    for table in history["ends"], history["pairs"]:
        table["facts"] = dict(zip(_FACTS_IN_5, table["facts"].T, strict=True))
    ends, names = history["ends"], IdTable()
    ends["keys"] = 2 * names.add(ends["keys"]) + ends["facts"]["role"].astype(np.int64)
    ends["names"] = in_full(names.state())
    weights = _rename(history["weights"], period="hour")
    weights["recurring"] = recurring_among(weights["heaviest"][:-1])
    history["factor"] = {
        "by_span": history["tide"].ravel(),
        "crowd": _usual_high_in_6(history["crowd"]),
        "day": history["era"],
        "earlier": history["earlier_crowds"],
    }
    history["colibri"] = reconstruction and reconstruction["model"]
    history["samples"] = reconstruction["samples"] if reconstruction else 0


def _incidents_to_6(incidents: State, drops_from: int) -> None:
    for incident in (*incidents["open"], *incidents["ended"]):
        is_expected, is_habit = incident.pop("is_expected", False), incident.pop("is_habit", False)
        incident["reason"] = "expected" if is_expected else "habit" if is_habit else "routine"
    incidents["starts"] = incidents["routines"]["entries"]
    incidents["suppressions"] = {
        "silences": {"drops_from": drops_from},
        "expectations": {"by_label": incidents["expectations"]},
        "habits": incidents["habits"],
    }


def _feature_to_6(feature: State) -> State:
    thresholds, withheld = _rename(feature["calibration"], period="hour"), feature["withheld"]
    *earlier, current = holders = thresholds["holders"]
    thresholds |= {"holders": current.copy(), "earlier_holders": holders[: len(earlier)]}
    thresholds["first_step"], slots = feature["first_step"], np.flatnonzero(withheld.any(axis=1))
    step, sums, highs, before = np.split(withheld[slots], [1, 5, 9], axis=1)
    excluded = {"slots": slots, "step": step[:, 0], "sums": sums, "highs": highs, "earlier": before}
    floats = np.minimum(feature["table"][:, :-1], np.finfo(np.float32).max).astype(np.float32)
    repeat_from = feature["table"][:, -1:].astype(np.int64)
    table = np.hstack((floats.view(np.uint32), repeat_from.view(np.uint32)))
    return feature | {"table": table, "thresholds": thresholds, "excluded": excluded}


def _pattern_to_6(name: str, pattern: State) -> None:
    pattern["thresholds"] = _rename(pattern["calibration"], period="hour")
    if name == "paths":
        pattern["trails"] = {field: pattern["trails"][:, at] for field, at in _TRAIL_IN_5.items()}
    elif name == "dense":
        order = np.argsort(pattern["rare"]["step"], kind="stable")
        pairs = {name: column[order] for name, column in pattern["rare"].items()}
        rare = {key: pattern[key] for key in ("late_step", "trimmed")} | {"pairs": pairs}
        pattern |= {"rare": rare, "lively_until": pattern["lively_until"].astype(np.int64)}
    elif name == "reconstruction":
        pattern["usual"] = _usual_high_in_6(pattern["peak"])
    elif name == "drop":
        _rename(pattern["rhythm"], slot="bin", slots="bins")
        _rename(pattern, resting="is_resting")
        pattern["hour"], pattern["hour_start"] = pattern["period"]
        pattern["step"], pattern["last_active"] = pattern["steps"]
        pattern["totals"], pattern["sums"] = pattern["totals"][:, 0], np.vstack(pattern["sums"])
    elif name == "shift":
        pattern["leaders"] = dict(pattern["leaders"])
        for series in pattern["series"].values():
            _rename(series, period="hour")


def _usual_high_in_6(peak: State) -> State:
    highs = zip(("value", "previous", "current"), peak["highs"], strict=True)
    return {"hour": peak["period"], **dict(highs)}


def _from_1_to_5(graph: State, step_length: int) -> None:
    engine, calendar = graph["engine"], Calendar(step_length / SECOND)
    last_closed = (graph["watermark"] or 0) * step_length - 1
    high_water = int(graph["open"]["time"].max(initial=last_closed))  # it believed every time
    graph["clock"] = EventClock(1, 1, 1).state() | {"front": [high_water, 0], "leaps": []}
    graph["has_arrived"], graph["casebook"] = False, _casebook_from_1(engine, step_length)
    engine["graph"]["first_steps"] = UNKNOWN_STEP
    engine["communities"]["factoring"] = Factoring().state()
    _monitor_to_5(engine["monitor"], calendar)
    engine["silence"] = {
        "gaps": _gaps_from_1(engine["monitor"]["detectors"].get("drop"), calendar),
        "steps": [0, 0, 0], "arrivals": [None, None], "live": False, "delivery": [0, 0],
        "incident": None, "overdue": False, "dismissals": 0,
        "expected": {"gaps": {}, "going_on": None},
    }  # fmt: skip


def _casebook_from_1(engine: State, step_length: int) -> State:
    """Format 1 has only the open incidents."""
    book, graph = IncidentHistory(step_length), engine["graph"]
    pairs = np.unique(graph["sources"].astype(np.int64) << 32 | graph["targets"])
    book.facts.nodes, book.facts.edges = sum(map(len, graph["ids"])), len(pairs)
    book.facts.learning = False
    for alert in engine["alerts"]["firing"]:
        book.note(Alert.model_validate(alert))
    return book.state()


def _gaps_from_1(drop: State | None, calendar: Calendar) -> State:
    """From the number of edges in each past bin, as if they had come at random.

    Format 1 has no gaps, and without them its next night would page.
    """
    rhythm = drop["rhythm"] if drop else {"slots": [], "counts": []}
    rows = zip(map(int, rhythm["slots"]), rhythm["counts"], strict=True)
    counts = {bin_: float(row[0]) for bin_, row in rows if not math.isnan(row[0])}
    longest, ordinary, last_busy = dict[int, int](), 1, None
    for bin_, count in counts.items():
        if count:
            longest[bin_] = max(round(calendar.bin_steps * min(math.log1p(count) / count, 1)), 1)
            ordinary = max(ordinary, longest[bin_])
            if last_busy is not None and bin_ - last_busy > 1:
                asleep = round((bin_ - last_busy) * calendar.bin_steps)
                longest |= dict.fromkeys(range(last_busy, bin_ + 1), asleep)
            last_busy = bin_
    known = {"first": min(counts, default=None), "longest": longest.items(), "ordinary": ordinary}
    return known | {"unknown": [], "surprises": []}


def _monitor_to_5(monitor: State, calendar: Calendar) -> None:
    clock, history, detectors = monitor["clock"], monitor["history"], monitor["detectors"]
    clock |= {"era": 0, "era_starts": np.full(3, clock["latest"])}
    monitor |= {"now": clock["latest"], "drops_from": 0}
    monitor["ledger"] |= {"ended": [], "expectations": {}, "habits": {"pages": []}}
    (age := Age(calendar)).first = clock["first"]
    for seen in monitor["seen"].values():
        is_warm = WarmUp((), age, Tuning()).is_enough(seen[0], seen[1], clock["latest"])
        seen.append(seen[0] + 1 if is_warm else 0)

    for table in history["ends"], history["pairs"]:  # it knows only of each one's last step
        unknown = np.tile([1.0, UNKNOWN_STEP, 0], (len(table["facts"]), 1))
        table["facts"] = np.column_stack((table["facts"], unknown))
    history["weights"] |= {"heaviest": [0.0], "period": 0}
    history |= {"churn": {"share": 1.0, "samples": 0}, "tide": np.append(history["tide"], 1.0)}
    history |= {"era": 0, "earlier_crowds": [history["crowd"]["highs"][0]] * 2}

    for table in _FEATURES_IN_5:
        for feature in _features_in(detectors, table).values():
            _feature_to_5(feature, age.slow_steps)
    for name, detector in detectors.items():
        if "calibration" in detector:
            detector["calibration"]["alarm"] = [0, 0]
        _detector_to_5(name, detector)


def _feature_to_5(feature: State, slow_steps: int) -> None:
    """Format 1 has no slow span. Its usual high starts as the most that it can be."""
    old, calibration = feature["table"], feature["calibration"]
    table = np.zeros((len(old), 15))
    table[:, [0, 1, 2, 4, 5, 6, 8, 9, 10, 12]] = old
    table[:, 7] = table[:, [6, 10, 12]].max(axis=1) * max(slow_steps / 60, 1)
    feature |= {"table": table, "withheld": np.zeros((0, 13)), "first_step": None, "peers": [-1, 0]}
    calibration |= {name: _with_slow_groups(calibration[name]) for name in ("highs", "current")}
    calibration |= {"holders": np.full((1, 32), -1), "alarm": [0, 0]}


def _with_slow_groups(highs: Floats) -> Floats:
    """They start from the highs of the long span."""
    return np.concatenate((highs, highs[..., -8:]), axis=-1)


def _detector_to_5(name: str, detector: State) -> None:
    if name == "dense":  # it has only the short span, and not the novelty of its pairs
        calibration = detector["calibration"]
        calibration |= {key: calibration[key] * [1, 1.5] for key in ("highs", "current")}
        rows = [(step, *pair) for step, pairs in detector["recent"] for pair in pairs.T]
        rare = dict(zip(("step", "source", "target"), np.reshape(rows, (-1, 3)).T, strict=True))
        rare |= {"novelty": np.full(len(rows), 0.5), "told": np.zeros(len(rows), np.int64)}
        detector |= {"rare": rare, "late_step": None, "trimmed": 0}
        detector |= {"long_due": None, "lively_until": detector["lively_until"].repeat(2, axis=1)}
    elif name == "drop":  # it has a ring with a row for every bin
        rhythm, detector["resting"] = detector["rhythm"], False
        (size, series), last = rhythm["counts"].shape, rhythm["slot"]
        bins = np.arange(0) if last is None else np.arange(last - size, last)
        rhythm |= {"slots": bins, "counts": rhythm["counts"][bins % size]}
        rhythm["known_from"] = np.full(series, (last or size) - size)
    elif name == "reconstruction":
        detector["samples"] = 64
        _colibri_to_5(detector["model"])
    elif name == "shift":
        detector["listed"] = None


def _colibri_to_5(model: State) -> None:
    for side in filter(None, (model["by_target"], model["by_source"])):
        side["entries"]["taken"] = side["entries"]["values"]  # it renewed every column
        old, core = side["core"], Core(0, TOLERANCE)  # it has the inverse, and not the tableau
        core.restore(old | {"updates": 0, "tableau": 0})
        core.invert_basis()
        side["core"] = core.state()
    if latest := model["latest"]:
        sources, targets = latest["sources"], latest["targets"]
        latest["error"] = float(sources["errors"].sum() + targets["errors"].sum()) / 2
        latest["energy"] = float(targets["energies"].sum())


def _features_in(detectors: State, table: str) -> dict[str, State]:
    """Of a monitor of format 1 or 5, by their present names."""
    return {
        name: detectors[detector][key] if key else detectors[detector]
        for name, (detector, key) in _FEATURES_IN_5[table].items()
        if detector in detectors and (key is None or key in detectors[detector])
    }


def _rename(state: State, **names: str) -> State:
    state |= {new: state.pop(old) for old, new in names.items()}
    return state
