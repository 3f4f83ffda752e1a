"""The core matrix of a bipartite graph, and the updates that keep it exact."""
