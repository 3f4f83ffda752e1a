"""The compiled loops of the graph's tables, each file under the class of the same name."""
