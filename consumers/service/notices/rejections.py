"""One rejection in words, with what to do about its kind."""

from graphtide.stream.decoding.codes import Code
from graphtide.stream.records import Rejected

_INSPECT = "`graphtide inspect` suggests settings for the topic."
# For the codes whose reasons name no remedy.
_ADVICE: dict[str, str] = {
    Code.MISSING_FIELD: f"{_INSPECT} If such records hold no edge, input.where passes them over.",
    Code.BAD_ID: _INSPECT,
    Code.BAD_TIME: _INSPECT,
    Code.NOT_JSON: "Each record is one JSON object, or a line whose cells input.columns names.",
    Code.FUTURE_TIME: "Check the producer's clock, input.timezone and input.time_format.",
    Code.TOO_OLD: "Send history before live edges (docs/history.md), or check the producer's clock "
    "and input.timezone.",
}


def why_rejected(rejected: Rejected) -> str:
    example = f"Input is rejected as {rejected.code}, such as offset {rejected.offset}"
    hint = _ADVICE.get(rejected.code, "")
    return f"{example} of partition {rejected.partition}: {rejected.reason}. {hint}".rstrip()
