"""The edges of one step, as every model receives them."""

from dataclasses import dataclass

from graphtide.models.arrays import Bools, Floats, Ints, Texts


@dataclass(frozen=True, slots=True)
class StepEdges:
    """What happened to each pair in one step: a row per pair, sorted by source id, then target id.

    The order does not depend on how the events arrived, so neither does any result. In an
    undirected graph the smaller id is the source.
    """

    step: int  # steps since the Unix epoch
    sources: Texts
    targets: Texts
    weights: Floats  # the sum of what was added after the pair's last removal; may be 0
    counts: Ints  # how many events that sum holds
    removed: Bools  # the pair was deleted, with all its history, before `weights` was added

    def __len__(self) -> int:
        return len(self.weights)
