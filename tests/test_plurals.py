"""No "1 edges": a count that may be 1 goes through `counted`."""

import ast
import itertools
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOUNS = (
    "alert|byte|cell|character|cluster|column|edge|file|graph|incident|line|node|pair|part|"
    "partition|record|row|snapshot|source|step|target"
)
PLURAL = re.compile(rf" (?:(?:more|new|other|open|late|\w+est) )?(?:{NOUNS})s\b")

# By file, the counts that cannot be 1 where they are printed.
NEVER_ONE = {
    "stream/checkpoints/format.py": {"size"},
    "stream/client/producer.py": {"len(value)"},
    "stream/decoding/gathering.py": {"size"},
    "stream/decoding/lists.py": {"count", "size"},
    "stream/decoding/values.py": {"len(text)"},
    "stream/files/growth.py": {"size", "self.allowed(size) // LEAST_LINE_BYTES"},
    "stream/files/source.py": {"len(names)"},
    "stream/log/memory/clients.py": {"len(value)"},
    "stream/registry/protobuf.py": {"longest"},
}


def counts_before_plurals(source):
    """Constants aside."""
    for node in ast.walk(ast.parse(source)):
        parts = node.values if isinstance(node, ast.JoinedStr) else []
        for count, text in itertools.pairwise(parts):
            is_pair = isinstance(count, ast.FormattedValue) and isinstance(text, ast.Constant)
            if is_pair and PLURAL.match(text.value) and not ast.unparse(count.value).isupper():
                yield ast.unparse(count.value)


def test_the_check_finds_one():
    source = 'f"{n:,} more edges, {MOST} nodes, and {name} has {counted(n, thing)}"'
    assert list(counts_before_plurals(source)) == ["n"]


@pytest.mark.parametrize("folder", ["stream", "consumers"])
def test_no_count_that_may_be_one_stands_before_a_plural(folder):
    names = [path.relative_to(ROOT).as_posix() for path in (ROOT / folder).rglob("*.py")]
    assert not [
        (name, count)
        for name in names
        for count in counts_before_plurals((ROOT / name).read_text("utf-8"))
        if count not in NEVER_ONE.get(name, ())
    ]
