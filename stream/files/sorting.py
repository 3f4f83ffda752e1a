"""A stable sort by time that keeps on disk what does not fit in memory."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from graphtide.stream.errors import GraphtideError

MEMORY_BYTES = 128 << 20
ROWS_PER_PAGE = 16_384

_LZ4 = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class TimeSorter:
    """Sorts a memory's worth of rows at a time, and writes each such run as pages.

    The pages are read back in the order of their first rows. Whatever comes before the next
    page's first row is final, so at most one page of each run waits in memory: one in all, if the
    rows came in time order.
    """

    def __init__(self, key: str = "time") -> None:
        """With the key "rank", the rows keep their order."""
        self._key = key
        self.count = 0
        self._held: list[pa.Table] = []
        self._held_bytes = 0
        self._file: IO[bytes] | None = None
        self._pages: list[tuple[int, int, int, int]] = []  # first time and rank; position and size

    def add(self, table: pa.Table) -> None:
        ranks = np.arange(self.count, self.count + len(table))
        self._held.append(table.append_column("rank", pa.array(ranks)))
        self.count += len(table)
        self._held_bytes += table.nbytes + ranks.nbytes
        if self._held_bytes > MEMORY_BYTES:
            self._spill()

    def sorted(self) -> Iterator[pa.Table]:
        if self._file is not None:
            self._spill()
            yield from (table.drop_columns("rank") for table in self._merged(self._file))
        elif self._held:
            held, self._held = self._in_order(self._held), []
            yield held.drop_columns("rank")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _spill(self) -> None:
        if not self._held:
            return
        run, self._held, self._held_bytes = self._in_order(self._held), [], 0
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="graphtide-")  # noqa: SIM115
            for start in range(0, len(run), ROWS_PER_PAGE):
                page, sink = run.slice(start, ROWS_PER_PAGE), pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, page.schema, options=_LZ4) as writer:
                    writer.write_table(page)
                first = page[self._key][0].as_py(), page["rank"][0].as_py()
                self._pages.append((*first, self._file.tell(), self._file.write(sink.getvalue())))
            self._file.flush()
        except OSError as error:
            raise GraphtideError(
                f"cannot sort the file in {tempfile.gettempdir()}: {error.strerror}; "
                "TMPDIR names another folder"
            ) from None

    def _merged(self, file: IO[bytes]) -> Iterator[pa.Table]:
        waiting: list[pa.Table] = []
        rows = due = 0
        for time, rank, position, size in sorted(self._pages):
            if rows > due:
                table = self._in_order(waiting)
                times, ranks = table[self._key].to_numpy(), table["rank"].to_numpy()
                final = int(np.count_nonzero((times < time) | ((times == time) & (ranks < rank))))
                yield table.slice(0, final)
                # Sorting again only once the rows have doubled keeps the cost per row constant.
                waiting, rows = [table.slice(final)], len(table) - final
                due = 2 * rows + 3 * ROWS_PER_PAGE
            file.seek(position)
            waiting.append(pa.ipc.open_stream(file.read(size)).read_all())
            rows += len(waiting[-1])
        yield self._in_order(waiting)

    def _in_order(self, tables: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables(part for part in tables if len(part) or part is tables[-1])
        times, ranks = table[self._key].to_numpy(), table["rank"].to_numpy()
        waits = np.diff(times)
        if ((waits > 0) | ((waits == 0) & (np.diff(ranks) > 0))).all():
            return table
        # Two plain sorts are vectorised, and several times quicker than `lexsort`.
        order = np.argsort(times)
        places = np.cumsum(np.diff(times[order], prepend=0) != 0)
        return table.take(order[np.argsort(places * self.count + ranks[order])])
