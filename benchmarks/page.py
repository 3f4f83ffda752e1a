"""Keeps the tables and the plot of docs/benchmarks.md, which is the figures' only store."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.harness import Row

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"

_RATIO_ROW = re.compile(r"^\| (.+?) \| ([\d,.]+)x \| ([≥≤]) ([\d,.]+)x \| (met|missed) \|", re.M)
_COLOURS = {"met": "#1f7a8c", "missed": "#d1495b"}


def write_rows(topic: str, rows: list[Row]) -> None:
    """Replaces what stands between `<!-- topic -->` and `<!-- end -->`."""
    lines = ["| Work | Measured | Aim | | Detail |", "| --- | ---: | ---: | --- | --- |"]
    lines += [f"| {r.work} | {r.figure} | {r.aim} | {r.verdict} | {r.detail} |" for r in rows]
    before, marker, rest = PAGE.read_text("utf-8").partition(f"<!-- {topic} -->\n")
    text = before + marker + "\n".join(lines) + "\n" + rest[rest.index("<!-- end -->") :]
    PAGE.write_text(text, "utf-8")
    _plot(text)


def _plot(page: str) -> None:
    """Each ratio of speed that has an aim, as a multiple of that aim."""
    rows = _RATIO_ROW.findall(page.partition("<!-- recovery -->")[0])[::-1]
    figure = Figure(figsize=(11, 1 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, (_, value, direction, aim, verdict) in enumerate(rows):
        share = float(value.replace(",", "")) / float(aim.replace(",", ""))
        share = share if direction == "≥" else 1 / share
        axes.barh(place, share - 1, left=1, height=0.6, color=_COLOURS[verdict])
        label = f"  {value}x (aim {direction} {aim}x)"
        axes.text(max(share, 1), place, label, va="center", fontsize=8)
    axes.set_yticks(range(len(rows)), [row[0] for row in rows], fontsize=8)
    axes.set_xscale("log", base=2)
    axes.set_xlim(right=axes.get_xlim()[1] * 3)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("Times better than the aim")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(PAGE.with_suffix(".png"), dpi=100)
