"""The JSON of RFC 8259, a token at a time. What is valid but extreme, such as 1e999, is not taken.

Tokens are found by a finite automaton, which also checks escapes and UTF-8.
"""

import re

import numpy as np
from numpy.typing import NDArray

from graphtide.models.compiling import subroutine

# The kinds of token, as bits. A COUNT is a whole number from zero up that a float holds exactly.
STRING, COUNT, INT64, HUGE, FRACTION, NULL, BOOLEAN = (1 << bit for bit in range(7))
OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT, COMMA, COLON, END = (
    1 << bit for bit in range(7, 14)
)
INVALID = 0

# What the grammar expects next.
VALUE, FIRST_VALUE, KEY, FIRST_KEY, AFTER_KEY, AFTER_VALUE, DONE, FAILED = range(8)
# A nesting is a 1, and below it a bit for each open bracket: 1 for an object, and 0 for an array.
OUTSIDE, TOP_OBJECT = 0b1, 0b11

_SCALAR = STRING | COUNT | INT64 | HUGE | FRACTION | NULL | BOOLEAN
_DEEPEST = 1 << 32
_LONGEST_NUMBER = 40
_MINUS, _NINE = b"-9"

# From one state, by these bytes in turn, to another. A state that is a kind may end a token.
_HEX, _TAIL = "[0-9a-fA-F]", r"[\x80-\xbf]"
_RULES: list[tuple[object, str, object]] = [
    ("start", r"\[", OPEN_ARRAY),
    ("start", r"\]", CLOSE_ARRAY),
    ("start", r"\{", OPEN_OBJECT),
    ("start", r"\}", CLOSE_OBJECT),
    ("start", ",", COMMA),
    ("start", ":", COLON),
    ("start", "n u l l", NULL),
    ("start", "t r u e", BOOLEAN),
    ("start", "f a l s e", BOOLEAN),
    ("start", '"', "text"),
    ("text", '"', STRING),
    ("text", r"[\x20\x21\x23-\x5b\x5d-\x7f]", "text"),
    ("text", r'\\ ["\\/bfnrt]', "text"),
    ("text", rf"\\ u [0-9a-cefA-CEF] {_HEX} {_HEX} {_HEX}", "text"),
    ("text", rf"\\ u [dD] [0-7] {_HEX} {_HEX}", "text"),
    ("text", rf"\\ u [dD] [89abAB] {_HEX} {_HEX} \\ u [dD] [c-fC-F] {_HEX} {_HEX}", "text"),
    ("text", rf"[\xc2-\xdf] {_TAIL}", "text"),
    ("text", rf"\xe0 [\xa0-\xbf] {_TAIL}", "text"),
    ("text", rf"[\xe1-\xec\xee\xef] {_TAIL} {_TAIL}", "text"),
    ("text", rf"\xed [\x80-\x9f] {_TAIL}", "text"),
    ("text", rf"\xf0 [\x90-\xbf] {_TAIL} {_TAIL}", "text"),
    ("text", rf"[\xf1-\xf3] {_TAIL} {_TAIL} {_TAIL}", "text"),
    ("text", rf"\xf4 [\x80-\x8f] {_TAIL} {_TAIL}", "text"),
    *(("start", f"{sign}0", (HUGE, "zero")) for sign in ("", "- ")),
    *(("start", f"{sign}[1-9]", HUGE) for sign in ("", "- ")),
    (HUGE, "[0-9]", HUGE),
    *((whole, r"\. [0-9]", FRACTION) for whole in (HUGE, (HUGE, "zero"))),
    (FRACTION, "[0-9]", FRACTION),
    *((number, "[eE]", "exponent") for number in (HUGE, (HUGE, "zero"), FRACTION)),
    *(("exponent", f"{sign}[0-9]", (FRACTION, "e1")) for sign in ("", "[-+] ")),
    ((FRACTION, "e1"), "[0-9]", (FRACTION, "e10")),
]


def _automaton() -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The next state by state and byte, with 0 for none, and each state's kind. It starts at 0."""
    numbers: dict[object, int] = {"start": 0}
    steps = np.zeros((256, 256), np.uint8)
    for state, path, last in _RULES:
        patterns = path.encode().split()
        for taken, pattern in enumerate(patterns, 1):
            following = last if taken == len(patterns) else f"{state} {pattern!r}"
            matching = b"".join(re.findall(pattern, bytes(range(256))))
            steps[numbers[state], list(matching)] = numbers.setdefault(following, len(numbers))
            state = following
    kinds = [state[0] if isinstance(state, tuple) else state for state in numbers]
    return steps[: len(kinds)], np.array([k if isinstance(k, int) else INVALID for k in kinds])


_STEPS, _KINDS = _automaton()
_IS_BLANK = np.isin(np.arange(256), list(b" \t\n\r"))


@subroutine
def next_token(data: NDArray[np.uint8], at: int, end: int) -> tuple[int, int, int]:
    """Its kind, start and end. Nothing is read from `end` on."""
    # An unsigned index spares the test for a negative one.
    while at < end and _IS_BLANK[data[np.uint64(at)]]:
        at += 1
    start, state = at, 0
    while at < end and _STEPS[state, data[np.uint64(at)]]:
        state = _STEPS[state, data[np.uint64(at)]]
        at += 1
        # Most bytes keep the state, and here a processor need not wait for one to try the next.
        while at < end and _STEPS[state, data[np.uint64(at)]] == state:
            at += 1
    kind = _KINDS[state] if start < end else END
    if kind & (HUGE | FRACTION):
        kind = _number_kind(kind, data[start], at - start)
    return kind, start, at


@subroutine
def _number_kind(kind: int, first: int, length: int) -> int:
    if kind == HUGE and length <= 15 and first != _MINUS:
        return COUNT
    if kind == HUGE and length + (first == _NINE) <= 19:
        return INT64
    return kind if length <= _LONGEST_NUMBER else INVALID


@subroutine
def after_token(kind: int, expected: int, nesting: int) -> tuple[int, int]:
    """The grammar: what it expects next, and the nesting then."""
    in_object = nesting & 1
    if expected <= FIRST_VALUE:
        if kind & _SCALAR:
            return AFTER_VALUE, nesting
        if kind == OPEN_ARRAY and nesting < _DEEPEST:
            return FIRST_VALUE, 2 * nesting
        if kind == OPEN_OBJECT and nesting < _DEEPEST:
            return FIRST_KEY, 2 * nesting + 1
    elif expected <= FIRST_KEY:
        if kind == STRING:
            return AFTER_KEY, nesting
    elif expected == AFTER_KEY:
        return VALUE if kind == COLON else FAILED, nesting
    elif nesting == OUTSIDE:
        return DONE if kind == END else FAILED, nesting
    elif kind == COMMA:
        return KEY if in_object else VALUE, nesting
    if kind == (CLOSE_OBJECT if in_object else CLOSE_ARRAY) and VALUE != expected != KEY:
        return AFTER_VALUE, nesting >> 1
    return FAILED, nesting
