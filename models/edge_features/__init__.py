"""The features of each edge, for a user's own model."""
