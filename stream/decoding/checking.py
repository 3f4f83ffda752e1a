"""From columns of unchecked values to valid edges. Records and files both pass through here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, NoEndError, RefusalError, shown
from graphtide.stream.decoding.column import Column, Refusals, mask
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.items import MOST_GROWTH, Items
from graphtide.stream.decoding.kept import kept_column
from graphtide.stream.decoding.lists import split_lists
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.times import EPOCH, MICROSECOND, RepeatedHours, Times
from graphtide.stream.decoding.values import PLACEHOLDERS, Ids, Removals, Weights, without_ports
from graphtide.stream.edges import EDGE_COLUMNS
from graphtide.stream.inputs import HEAVIEST, LIGHTEST
from graphtide.stream.settings.base import format_duration
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

GRAPH_EDGE_COLUMNS = EDGE_COLUMNS.append(pa.field("graph", pa.string()))

NO_TIME = RefusalError(Code.MISSING_FIELD, "the time is missing or empty")


class Run(NamedTuple):
    """What is known of each record, or line, beside its values."""

    offsets: NDArray[np.int64]
    times: Callable[[], pa.Array]  # for an edge that states none
    size_of: Callable[[int], int]  # in bytes

    def of_items(self, items: Items) -> "Run":
        places = items.records
        return Run(self.offsets[places], lambda: self.times().take(places), items.size_of)


class Checked(NamedTuple):
    gathered: Gathered
    edges: pa.Table  # the valid rows, as GRAPH_EDGE_COLUMNS and the kept columns
    refusals: Refusals  # of the other rows


class Checker:
    def __init__(
        self, settings: InputSettings, limits: LimitSettings, hours: RepeatedHours | None = None
    ) -> None:
        self._default_graph = settings.default_graph
        self._separators = dict.fromkeys(ENDS, settings.split) if settings.split else {}
        self._strips_ports = settings.strip_port
        self._most_edges = limits.edges_per_record
        self._future = limits.future
        self._graphs = Ids("graph", limits.id_length, required=False)
        self._columns: dict[str, Column] = {
            "source": Ids("source", limits.id_length, required=True),
            "target": Ids("target", limits.id_length, required=True),
            "time": Times(settings, hours),
            "time_us": Times(InputSettings(time_format="us")),
            "weight": Weights(settings.decimal),
            "weight_factor": Weights(settings.decimal, "weight's factor"),
            "graph": self._graphs,
            "op": Removals(),
        }

    def graph(self, value: object) -> str:
        """The graph that a value names. Raises RefusalError."""
        return self._graphs.one(value) or self._default_graph

    def check(self, gathered: Gathered, run: Run, now: int) -> Checked:
        if items := gathered.items:
            run = run.of_items(items)
        if separators := gathered.separators | self._separators:
            gathered = split_lists(gathered, separators, run.size_of, self._most_edges)
        refusals: Refusals = {}
        absent = pa.nulls(len(gathered.records))
        checked = {
            role: column.read(gathered.columns.get(role, absent), refusals)
            for role, column in self._columns.items()
        }
        for end in ENDS if self._strips_ports else ():
            checked[end] = without_ports(checked[end])
        _refuse_placeholders(checked["source"], checked["target"], refusals)
        stated = pc.coalesce(checked["time"], checked["time_us"])
        times = (
            pc.coalesce(stated, run.times().take(gathered.records)) if stated.null_count else stated
        )
        self._check_range(times, now, refusals)
        rows = gathered.rows
        if items:
            rows = np.where((numbers := items.numbers[gathered.records]) < 0, rows, numbers)
        columns = [
            checked["source"],
            checked["target"],
            times,
            _scaled(checked["weight"].fill_null(1.0), checked["weight_factor"], refusals),
            checked["op"].fill_null(False),
            run.offsets[gathered.records],
            rows,
            stated.is_valid(),
            checked["graph"].fill_null(self._default_graph),
        ]
        edges, kept = pa.table(columns, schema=GRAPH_EDGE_COLUMNS), gathered.fields.kept

        def room(record: int) -> int:
            return MOST_GROWTH * run.size_of(record) // len(kept)

        for role in kept:
            values = gathered.columns.get(role, absent)
            edges = edges.append_column(role, kept_column(values, gathered.records, room))
        return Checked(gathered, without(edges, refusals), refusals)

    def _check_range(self, times: pa.Array, now: int, refusals: Refusals) -> None:
        for row in np.flatnonzero(~mask(pc.less_equal(times, now + self._future))).tolist():
            if row in refusals:
                continue
            time = times[row].as_py()
            refusals[row] = NO_TIME if time is None else self._future_refusal(time)

    def _future_refusal(self, time: int) -> RefusalError:
        return RefusalError(
            Code.FUTURE_TIME,
            f"the time, {EPOCH + time * MICROSECOND:%Y-%m-%dT%H:%M:%SZ}, is ahead of the clock "
            f"by more than limits.future ({format_duration(self._future)})",
        )


def _scaled(weights: pa.Array, factors: pa.Array, refusals: Refusals) -> pa.Array:
    """Exporters of flows write a rate of 0 where they do not sample, so that counts as none."""
    if factors.null_count == len(factors):
        return weights
    products = pc.multiply(weights, pc.if_else(pc.equal(factors, 0), 1, factors).fill_null(1))
    numbers = products.to_numpy()
    for row in np.flatnonzero((numbers > HEAVIEST) | ((numbers > 0) & (numbers < LIGHTEST))):
        reason = (
            f"the weight times its factor, {numbers[row]:g}, is outside {LIGHTEST} to {HEAVIEST}"
        )
        refusals.setdefault(int(row), RefusalError(Code.BAD_WEIGHT, reason))
    return products


def _refuse_placeholders(sources: pa.Array, targets: pa.Array, refusals: Refusals) -> None:
    """Whatever else is wrong with such a row follows from its being no edge."""
    loops = pc.equal(sources, targets)
    if loops.true_count:
        for row in np.flatnonzero(mask(loops) & mask(pc.is_in(sources, PLACEHOLDERS))).tolist():
            reason = f"both ends are {shown(sources[row].as_py())}, which stands for no value"
            refusals[row] = NoEndError(Code.MISSING_FIELD, reason)


def without(table: pa.Table, refusals: Refusals) -> pa.Table:
    if not refusals:
        return table
    kept = np.ones(len(table), bool)
    kept[list(refusals)] = False
    return table.filter(kept)


def by_graph(table: pa.Table) -> dict[str, pa.Table]:
    """Splits edges by their column `graph`, which goes. Each graph's stay in the order given."""
    if not len(table):
        return {}
    edges, graphs = table.drop_columns("graph"), table["graph"].combine_chunks()
    if not pc.not_equal(graphs, graphs[0]).true_count:
        return {graphs[0].as_py(): edges}
    coded = graphs.dictionary_encode()
    codes = coded.indices.to_numpy()
    places = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(coded.dictionary.to_pylist(), map(edges.take, places), strict=True))
