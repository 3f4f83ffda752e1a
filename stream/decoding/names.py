"""The names under which the parts of an edge are found unaided."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product

ENDS = ("source", "target")

# Best first. Any name on the left goes with any on the right. Names from different rows would join
# unlike things, such as a log file's `source` and a `dest_ip`.
_FAMILIES = [
    ("source", "target"),
    ("src", "dst dest tgt"),
    ("source", "destination"),
    ("id.orig_h", "id.resp_h"),  # before `from` and `to`, which only some of Zeek's records have
    ("from", "to"),
    ("source_id src_id", "target_id dst_id"),
    ("from_id", "to_id"),
    ("source_node", "target_node"),
    ("from_node", "to_node"),
    ("from_node_id", "to_node_id"),
    ("source_ip src_ip", "destination_ip dest_ip dst_ip"),
    ("src_addr", "dst_addr"),
    ("sender", "receiver recipient"),
    # Failing those, names for the same kind of thing.
    (
        "src source_ip src_ip src_addr id.orig_h",
        "dst dest destination destination_ip dest_ip dst_ip dst_addr id.resp_h",
    ),
    ("src from sender source", "target dst to dest destination tgt receiver recipient"),
    (
        "source_id src_id from_id source_node from_node from_node_id",
        "target_id dst_id to_id target_node to_node to_node_id",
    ),
]
PAIRS = tuple(
    dict.fromkeys(
        pair for left, right in _FAMILIES for pair in product(left.split(), right.split())
    )
)

# Best first. A weight is never guessed from a name such as "count" or "label".
COMMON_NAMES = {
    "source": tuple(dict.fromkeys(source for source, _ in PAIRS)),
    "target": tuple(dict.fromkeys(target for _, target in PAIRS)),
    "time": ("time", "timestamp", "ts", "datetime", "event_time", "unix_time", "date"),
    "time_us": ("time_us",),
    "weight": ("weight",),
    "weight_factor": (),
    "graph": ("graph",),
    "op": ("op",),
}

Speller = Callable[[str], str | None]


def folded(name: str) -> str:
    """A name without its letter case and punctuation.

    >>> folded("Src IP") == folded("src_ip")
    True
    """
    return "".join(filter(str.isalnum, name.casefold())) or name


# Only for names in the code or the settings: a record's own may be megabytes long.
_known_folded = lru_cache(maxsize=1_024)(folded)


def speller(names: Iterable[str]) -> Speller:
    """Gives a wanted name as it is spelt among these, or None."""
    exact = dict.fromkeys(names)
    spellings = {folded(name): name for name in reversed(exact)}
    return lambda wanted: wanted if wanted in exact else spellings.get(_known_folded(wanted))
