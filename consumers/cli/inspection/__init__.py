"""What `graphtide inspect` prints."""
