"""Numbers written as text, with either decimal mark."""

import re

_GROUPING = "' \u00a0\u202f\u2019"


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d{{1,400}}|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}}){{1,100}}"
    return re.compile(rf"([+-]?)({whole})?(?:[{decimal}](\d*))?([eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", "," + _GROUPING), ",": _grammar(",", "." + _GROUPING)}


def parse_number(text: str, decimal: str | None) -> int | float | None:
    """The number, or None. With no stated mark, a comma counts only where it has one reading.

    >>> parse_number("1.234,5", ","), parse_number("1,5", None), parse_number("1,234", None)
    (1234.5, 1.5, None)
    """
    if decimal is None:
        with_point, with_comma = parse_number(text, "."), parse_number(text, ",")
        if with_point is None:
            return with_comma
        return None if "," in text and with_comma is not None else with_point
    match = _GRAMMARS[decimal].fullmatch(text.strip().replace("\u2212", "-"))
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent = match.groups("")
    whole = re.sub(r"\D", "", whole)
    return (
        float(f"{sign}{whole}.{fraction}{exponent}") if fraction or exponent else int(sign + whole)
    )
