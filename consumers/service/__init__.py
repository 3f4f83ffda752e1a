"""The service: two stages on a log. Read `ingest`, `tracking` and `committer`, in that order."""
