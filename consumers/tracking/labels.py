"""What `alerts.labels` says of a node."""

import re
from collections.abc import Mapping
from functools import cached_property
from ipaddress import ip_address

from graphtide.consumers.settings.graphs import literal_length
from graphtide.models.anomalies.muting import EVERYTHING, Muting


class Labels:
    """Each label is taken from the most specific of the entries that match and have it.

    >>> Labels({"pay-*": {"team": "pay"}, "*": {"team": "noc", "site": "eu"}}).of("pay-7")
    {'site': 'eu', 'team': 'pay'}
    """

    def __init__(self, entries: Mapping[str, Mapping[str, str]]) -> None:
        self._entries = entries

    def of(self, node: str | None) -> dict[str, str]:
        """None is the graph as a whole."""
        keys = self._entries.keys() & {EVERYTHING} if node is None else self._keys.matching(node)
        labels: dict[str, str] = {}
        for key in sorted(keys, key=lambda key: (key == node, *self._specificity(key), key)):
            labels |= self._entries[key]
        return dict(sorted(labels.items()))

    @cached_property
    def _keys(self) -> Muting:
        return Muting(self._entries)

    def _specificity(self, key: str) -> tuple[int, int]:
        """The characters that it fixes, so that 10.1.0.0/16 ranks just above `10.1.*`."""
        if (network := self._keys.networks.get(key)) is None:
            return literal_length(key), -1
        parts = re.findall(r"\w+\W?", ip_address(network.network_address.packed).exploded)
        fixed = parts[: len(parts) * network.prefixlen // network.max_prefixlen]
        return len("".join(fixed)), network.prefixlen
