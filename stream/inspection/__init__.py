"""A first look at a file or a topic: what it holds, and settings by which to read it."""
