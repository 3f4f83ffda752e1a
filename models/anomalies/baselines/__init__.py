"""What is usual: for each node and pair, and for the graph."""
