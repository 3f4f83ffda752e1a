"""Keeps the tables of docs/benchmarks.md, which is the figures' only store."""

from itertools import groupby
from pathlib import Path

from benchmarks.harness import Row

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def write_rows(topic: str, rows: list[Row], page: Path = PAGE) -> None:
    """Replaces what stands between `<!-- topic -->` and `<!-- end -->` with the published rows."""
    lines: dict[str, list[Row]] = {}
    for row in rows:
        if row.published:
            lines.setdefault(row.work, []).append(row)
    if not lines:
        return
    alike = groupby(lines.values(), lambda line: [row.column for row in line])
    tables = "\n".join(_table(columns, list(group)) for columns, group in alike)
    text, marker = page.read_text("utf-8"), f"<!-- {topic} -->\n"
    start = text.index(marker) + len(marker)
    page.write_text(text[:start] + tables + text[text.index("<!-- end -->", start) :], "utf-8")


def _table(columns: list[str], lines: list[list[Row]]) -> str:
    cells = [["", *columns], ["---", *["---:"] * len(columns)]]
    cells += [[line[0].work, *(row.figure for row in line)] for line in lines]
    details = ["; ".join(row.detail for row in line if row.detail) for line in lines]
    if any(details):
        for line, detail in zip(cells, ["Detail", "---", *details], strict=True):
            line.append(detail)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)
