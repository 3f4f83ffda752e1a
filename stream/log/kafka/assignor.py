"""Shares out partitions as Kafka's sticky assignor does, among the members that can work."""

from collections.abc import Set
from typing import Any

from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment

from graphtide.stream.log.interface import Fitness, sharers


class FitnessAssignor(StickyPartitionAssignor):  # type: ignore[misc]
    """A member's user data is one byte of fitness, and then the sticky assignor's own."""

    def __init__(self, protocol: str) -> None:
        super().__init__()
        self.name = protocol  # Kafka admits a member only if the others have the same
        self.fitness = Fitness.ABLE
        self.told = Fitness.ABLE  # to the group, at its last rebalance

    def metadata(self, topics: Set[str]) -> Any:
        subscription = super().metadata(topics)
        sticky = subscription.user_data
        self.told = self.fitness
        subscription.user_data = bytes([self.told]) + (sticky and bytes(sticky.encode()))
        return subscription

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        fitness = {}
        for member in members:
            data = bytes(member.metadata.user_data)
            fitness[member.member_id], member.metadata.user_data = Fitness(data[0]), data[1:]
        chosen = sharers(fitness)
        shares = super().assign(cluster, [m for m in members if m.member_id in chosen])
        nothing = ConsumerProtocolAssignment(self.version, [], b"")
        return {name: shares.get(name, nothing) for name in fitness}
