"""Values that are valid, but probably not what the user meant."""

import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.checking import Checked
from graphtide.stream.decoding.doubts import about_ids
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.source import Source

_SAMPLE = 1_000
_FORMATTED_NUMBER = r"^\d+\.0$|^\d([.,]\d+)?E\+\d\d$"


def notice_oddities(checked: Checked, chunk: Chunk, source: Source) -> None:
    part = checked.gathered
    for line, doubt in about_ids(part.fields, checked.edges):
        source.notice(doubt.text, line, about=part.fields.setting(doubt.key))
    columns = {role: each for role, each in part.columns.items() if isinstance(each, pa.Array)}

    def notice(where: pa.Array, message: str) -> None:
        if where.true_count:
            source.notice(message, chunk.line(part, pc.index(where, True).as_py()))

    for role in ("source", "target"):
        if role in columns and columns[role].type == pa.string():
            notice(
                pc.match_substring_regex(columns[role][:_SAMPLE], _FORMATTED_NUMBER),
                "an id is written like 7.0 or 7E+12; ids are text, so 7.0 and 7 are two nodes",
            )
    if "weight" in columns and "op" not in columns:
        weights = columns["weight"]
        is_text = weights.type == pa.string()
        is_empty = pc.equal(weights.fill_null(""), "") if is_text else weights.is_null()
        notice(is_empty, "an empty weight counts as 1")
