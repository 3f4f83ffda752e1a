"""Takes a node's id out of what has been said of an incident."""

import re
from typing import Any

FORGOTTEN = "[forgotten]"

_ID_KEYS = "node", "source", "target"
_TEXT_KEYS = "summary", "text", "note"


class Redaction:
    """Prose does not mark its ids, so the id goes wherever it stands as a word of its own.

    >>> Redaction("10.0.0.1").of_text("10.0.0.12 met 10.0.0.1.")
    '10.0.0.12 met [forgotten].'
    >>> Redaction("a").of({"node": "a", "edges": [{"source": "a"}, {"source": "b"}]})
    {'node': '[forgotten]', 'edges': [{'source': 'b'}]}
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._word = re.compile(rf"(?<!\w)(?<!\w[-.,:@/]){re.escape(name)}(?![-.,:@/]?\w)")

    def of_text(self, text: str) -> str:
        return self._word.sub(FORGOTTEN, text)

    def of(self, value: Any, key: str = "") -> Any:
        """A copy of JSON values, without the entries of lists that are about the node."""
        if isinstance(value, dict):
            return {key: self.of(item, key) for key, item in value.items()}
        if isinstance(value, list):
            return [self.of(item) for item in value if not self._is_about(item)]
        if key in _ID_KEYS and value == self.name:
            return FORGOTTEN
        return self.of_text(value) if key in _TEXT_KEYS and isinstance(value, str) else value

    def _is_about(self, entry: Any) -> bool:
        if not isinstance(entry, dict):
            return bool(entry == self.name)  # as the value of a kept field
        return any(entry.get(key) == self.name for key in _ID_KEYS)
