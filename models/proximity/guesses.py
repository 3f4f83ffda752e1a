"""The last answers, from which the next solves start."""

from collections.abc import Sequence

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.proximity.scores import Origin

_MOST_VALUES = 2**25


class Guesses:
    """By origin. New slots come at the end of a vector, and a poor guess costs only time."""

    def __init__(self) -> None:
        self._known: dict[Origin, Floats] = {}

    def keep_only(self, origins: Sequence[Origin]) -> None:
        self._known = {origin: self._known[origin] for origin in origins if origin in self._known}

    def recall(self, origins: Sequence[Origin], length: int) -> Floats | None:
        """A column for each origin."""
        if not any(origin in self._known for origin in origins):
            return None
        guess = np.zeros((len(origins), length))
        for row, origin in zip(guess, origins, strict=True):
            known = self._known.get(origin, row)[:length]
            row[: len(known)] = known
        return guess.T

    def remember(self, origins: Sequence[Origin], columns: Floats) -> None:
        for origin, column in zip(origins, columns.T, strict=True):
            if origin in self._known or len(self._known) * len(column) < _MOST_VALUES:
                self._known[origin] = column.copy()
