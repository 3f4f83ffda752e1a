"""Random-walk proximity and centrality, kept exact as the graph changes."""
