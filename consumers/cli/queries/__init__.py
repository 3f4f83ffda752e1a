"""`graphtide query`: a command for each query, and its answer as tables or GraphML."""
