"""The programs: ingest, the tracker, subscribers, HTTP and the command line."""
