"""The compiled loops of the solvers and of the core matrix."""
