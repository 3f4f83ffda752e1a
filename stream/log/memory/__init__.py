"""The log in memory, with the transactions, markers, groups and fencing of Kafka."""
