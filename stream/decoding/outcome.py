"""What became of each record, once every mapping has had its turn."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from graphtide.stream.decoding.checking import Checked
from graphtide.stream.decoding.codes import Code, NoEndError, RefusalError
from graphtide.stream.records import Rejected

_ROWS_PER_REJECTION = 25_000  # so that one fits in a Kafka record, beside the original


def all_edges(parts: Sequence[Checked]) -> pa.Table:
    """In the order read."""
    tables = [part.edges for part in parts if len(part.edges)] or [parts[0].edges]
    if len(tables) == 1:
        return tables[0]
    return pa.concat_tables(tables).sort_by("offset").combine_chunks()


def count_passed_over(parts: Sequence[Checked]) -> int:
    """The records that no mapping read or refused."""
    runs = [part.gathered for part in parts]
    passed_over = np.concatenate([run.passed_over for run in runs])
    if len(runs) == 1 or not len(passed_over):
        return len(passed_over)
    read = [run.records for run in runs] + [np.array([*run.refusals], np.int64) for run in runs]
    return len(np.setdiff1d(passed_over, np.concatenate(read)))


def rejections(parts: Sequence[Checked]) -> Iterator[tuple[int, Rejected]]:
    """One for each record and code, with the record's place, in the order read."""
    groups: dict[tuple[int, Code], dict[int, str]] = defaultdict(dict)
    for part in parts:
        if not (faults := list(_faults(part))):
            continue
        others = [] if part.gathered.fields.has_own_filter else [p for p in parts if p is not part]
        served = {record for other in others for record in _records_with_ends(other)}
        for place, row, refusal in faults:
            if not (isinstance(refusal, NoEndError) and place in served):
                record, row = part.gathered.origin(place, row)
                groups[record, refusal.code].setdefault(row, refusal.reason)
    for (record, code), reasons in sorted(groups.items()):
        rows = sorted(reasons)
        if rows[0] < 0:
            yield record, Rejected(code=code.value, reason=reasons[rows[0]])
            continue
        for start in range(0, len(rows), _ROWS_PER_REJECTION):
            refused = rows[start : start + _ROWS_PER_REJECTION]
            reason = f"row {refused[0]}: {reasons[refused[0]]}"
            yield record, Rejected(code=code.value, reason=reason, rows=refused)


def _faults(part: Checked) -> Iterator[tuple[int, int, RefusalError]]:
    """Each with its record, and its row there or -1."""
    gathered = part.gathered
    for record, refusal in gathered.refusals.items():
        yield record, -1, refusal
    for place, refusal in sorted(part.refusals.items()):
        yield int(gathered.records[place]), int(gathered.rows[place]), refusal


def _records_with_ends(part: Checked) -> list[int]:
    endless = [row for row, refusal in part.refusals.items() if isinstance(refusal, NoEndError)]
    return list(np.delete(part.gathered.records, endless).tolist())
