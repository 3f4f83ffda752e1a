"""The HTTP server: health, metrics, queries, the watch list and the dashboard."""
