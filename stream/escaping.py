"""Users' text, such as node ids, kept as mere text wherever it is written."""

import json
import re
import unicodedata

_NOT_PLAIN_ASCII = re.compile(r"[^ -~]")
# Controls, format characters (bidi among them), surrogates and line separators.
_HIDDEN_CATEGORIES = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # Persian and emoji are spelt with them

_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"-|[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MENTION = re.compile(r"(?<![^\W_])@(?=\w)|@(?=(?:channel|here|everyone|all)\b)", re.IGNORECASE)


def for_terminal(text: str) -> str:
    r"""One line, in which characters that would steer a terminal are spelt out.

    >>> print(for_terminal("Zoë\x1b[2J\n"))
    Zoë\x1b[2J\n
    """
    return _NOT_PLAIN_ASCII.sub(
        lambda match: ascii(match[0])[1:-1] if _is_hidden(match[0]) else match[0], text
    )


def json_for_terminal(document: str) -> str:
    """The same JSON value, with the controls that JSON allows in a string escaped as well."""

    def escape(match: re.Match[str]) -> str:
        character = match[0]
        is_layout = character in "\n\r\t"  # raw, these can only be outside a string
        return json.dumps(character)[1:-1] if _is_hidden(character) and not is_layout else character

    return _NOT_PLAIN_ASCII.sub(escape, document)


def for_csv(text: str) -> str:
    """A cell that no spreadsheet takes for a formula. Quoting is left to the CSV writer.

    >>> [for_csv(cell) for cell in ["=cmd()", "-7", "10.0.0.7"]]
    ["'=cmd()", '-7', '10.0.0.7']
    """
    text = for_terminal(text)
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def for_slack(text: str) -> str:
    """Text that mentions nobody and hides no link. Send it with `mrkdwn` off."""
    escaped = for_terminal(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # Services that take Slack's format, such as Mattermost, act on a bare @channel too.
    return _MENTION.sub("@\u200b", escaped)


def _is_hidden(character: str) -> bool:
    return unicodedata.category(character) in _HIDDEN_CATEGORIES and character not in _JOINERS
