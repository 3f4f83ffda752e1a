"""The page that shows a running service or a replay, and the same page as one file."""
