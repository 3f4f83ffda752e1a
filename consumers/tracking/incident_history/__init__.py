"""What a graph keeps for the person on call. It is tracker state, so it outlives a failover."""
