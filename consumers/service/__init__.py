"""A worker: the stages `ingest` and `tracker`, and the `transactions` that they share."""
