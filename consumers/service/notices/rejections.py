"""One rejection in words, with what to do about its kind."""

from graphtide.stream.decoding.codes import Code, shown
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.hints import edge_document, nested_fields, samples_of
from graphtide.stream.records import Rejected

# For the codes whose reasons name no remedy.
_ADVICE: dict[str, str] = {
    Code.NOT_JSON: "Each record is one JSON object, or a line whose cells input.columns names.",
    Code.FUTURE_TIME: "Check the producer's clock, input.timezone and input.time_format.",
    Code.TOO_OLD: "Send history before live edges (docs/history.md), or check the producer's clock "
    "and input.timezone.",
}


def why_rejected(rejected: Rejected, fields: Fields) -> str:
    example = f"Input is rejected as {rejected.code}, such as offset {rejected.offset}"
    hint = _ADVICE.get(rejected.code) or _mapping_hint(rejected, fields)
    return f"{example} of partition {rejected.partition}: {rejected.reason}. {hint}".rstrip()


def _mapping_hint(rejected: Rejected, fields: Fields) -> str:
    if rejected.code not in (Code.MISSING_FIELD, Code.BAD_ID, Code.BAD_TIME):
        return ""
    document = edge_document(rejected.original.encode())
    if document is None or OWN_MARK in document:
        return ""
    unnamed = [
        f"input.{role} = {shown(name)} (--{role}-field)"
        for role, name in nested_fields(fields, samples_of([document])).items()
        if name not in document and name not in fields.stated.get(role, ())
    ]
    if unnamed:
        return f"Name the nested field with {' and '.join(unnamed)}."
    is_other_kind = rejected.code == Code.MISSING_FIELD and fields.stated
    return "If such records hold no edge, input.where passes them over." if is_other_kind else ""
