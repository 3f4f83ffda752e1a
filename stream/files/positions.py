"""Names for the columns of a file in which no header was recognised."""

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.hints import are_times, is_address
from graphtide.stream.files.columns import are_clocks, are_numbers, is_number, why_lacking
from graphtide.stream.files.source import Source


def names_by_position(
    rows: list[list[str]], fields: Fields, source: Source, line: int
) -> list[str]:
    """The usual order of edge lists, `source target [weight] [time]`, where the values bear it out.

    Raises GraphtideError otherwise, naming the flag that settles it.
    """
    first = rows[0]
    if not is_data(first, rows[1:]):
        lack = why_lacking(fields, first) or f"{shown(' '.join(first))} does not fit the rows"
        raise source.error(
            f"{lack}; if this line is no header, name the columns with --columns", line
        )
    kinds = [_kind(column) for column in zip(*rows, strict=False)]
    while len(kinds) > 2 and kinds[-1] == "empty":
        kinds.pop()
    names = _likely_names(kinds)
    is_usual = kinds[2:] in ([], ["time"], ["number", "time"]) and names[:2] == ["source", "target"]
    if not is_usual or "source" not in fields.required:
        offer = f", such as --columns {','.join(names)}" if names else " in order with --columns"
        raise source.error(
            f"there is no header, and {shown(' '.join(first))} does not tell what its columns "
            f"are; name them{offer} (- skips one)",
            line,
        )
    if len(names) > 2:
        source.notice(f"no header, so read as --columns {','.join(names)}")
    return names + ["-"] * (len(first) - len(names))


def is_data(first: list[str], others: list[list[str]]) -> bool:
    """A header is made of words, and they do not come up again."""
    later = {cell for row in others if row != first for cell in row}
    cells = [cell for cell in first if cell]
    if first == [str(place) for place in range(len(first))] and len(first) > 2:
        return first[0] in later or first[1] in later  # pandas numbers columns that have no name
    return any(
        cell in later or is_number(cell) or are_times([cell]) or not any(map(str.isalpha, cell))
        for cell in cells
        if cell not in ("#", "%")
    )


def _kind(column: tuple[str, ...]) -> str:
    if not any(column):
        return "empty"
    if are_clocks(column):
        return "clock"
    if 2 * sum(map(is_address, column)) > len(column):
        return "address"
    return "time" if are_times(column) else "number" if are_numbers(column) else "text"


def _likely_names(kinds: list[str]) -> list[str]:
    """Empty where the ends could be any of several columns, as a wrong offer would be taken."""
    names = ["-"] * len(kinds)
    if "time" in kinds and len(kinds) > 2:
        names[len(kinds) - 1 if kinds[-1] == "time" else kinds.index("time")] = "time"
    if "time" in names and "clock" in kinds and len(kinds) > 3:
        names[names.index("time")], names[kinds.index("clock")] = "date", "time"
    free = [place for place, name in enumerate(names) if name == "-"]
    addresses = [place for place in free if kinds[place] == "address"]
    if len(addresses) == 2 and addresses != free[:2]:
        free = addresses
    elif len(free) > 3 or (len(free) == 3 and kinds[free[2]] != "number"):
        free = addresses if len(addresses) == 2 else []
    for place, role in zip(free, ("source", "target", "weight"), strict=False):
        names[place] = role
    return names if free else []
