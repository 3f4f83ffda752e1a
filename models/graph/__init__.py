"""A weighted graph with text ids whose edges come, fade and go."""
