"""From columns of unchecked values to valid edges. Records and files both pass through here."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Column, Refusals, Values, mask
from graphtide.stream.decoding.times import EPOCH, MICROSECOND, Times
from graphtide.stream.decoding.values import Ids, Removals, Weights
from graphtide.stream.edges import EDGE_COLUMNS
from graphtide.stream.settings.base import format_duration
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

GRAPH_EDGE_COLUMNS = EDGE_COLUMNS.append(pa.field("graph", pa.string()))

NO_TIME = RefusalError(Code.MISSING_FIELD, "the time is missing or empty")


class Checker:
    def __init__(self, settings: InputSettings, limits: LimitSettings) -> None:
        self._default_graph = settings.default_graph
        self._future = limits.future
        self._graphs = Ids("graph", limits.id_length, required=False)
        self._columns: dict[str, Column] = {
            "source": Ids("source", limits.id_length, required=True),
            "target": Ids("target", limits.id_length, required=True),
            "time": Times(settings),
            "time_us": Times(InputSettings(time_format="us")),
            "weight": Weights(settings.decimal),
            "graph": self._graphs,
            "op": Removals(),
        }

    def graph(self, value: object) -> str:
        """The graph that a value names. Raises RefusalError."""
        return self._graphs.one(value) or self._default_graph

    def check(
        self,
        values: Mapping[str, Values],
        offsets: NDArray[np.int64],
        rows: NDArray[np.int32],
        default_times: pa.Array,
        now: int,
    ) -> tuple[pa.Table, Refusals]:
        """The valid rows as GRAPH_EDGE_COLUMNS, and why each other row is not among them."""
        refusals: Refusals = {}
        absent = pa.nulls(len(offsets))
        checked = {
            role: column.read(values.get(role, absent), refusals)
            for role, column in self._columns.items()
        }
        stated = pc.coalesce(checked["time"], checked["time_us"])
        times = pc.coalesce(stated, default_times)
        self._check_range(times, now, refusals)
        columns = [
            checked["source"],
            checked["target"],
            times,
            checked["weight"].fill_null(1.0),
            checked["op"].fill_null(False),
            offsets,
            rows,
            stated.is_valid(),
            checked["graph"].fill_null(self._default_graph),
        ]
        return without(pa.table(columns, schema=GRAPH_EDGE_COLUMNS), refusals), refusals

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


def without(table: pa.Table, refusals: Refusals) -> pa.Table:
    if not refusals:
        return table
    kept = np.ones(len(table), bool)
    kept[list(refusals)] = False
    return table.filter(kept)


def by_graph(table: pa.Table) -> dict[str, pa.Table]:
    """Splits GRAPH_EDGE_COLUMNS into EDGE_COLUMNS, each in the order given."""
    if not len(table):
        return {}
    edges, graphs = table.select(EDGE_COLUMNS.names), table["graph"].combine_chunks()
    if not pc.not_equal(graphs, graphs[0]).true_count:
        return {graphs[0].as_py(): edges}
    coded = graphs.dictionary_encode()
    codes = coded.indices.to_numpy()
    places = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(coded.dictionary.to_pylist(), map(edges.take, places), strict=True))
