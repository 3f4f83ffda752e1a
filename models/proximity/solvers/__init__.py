"""Sparse solvers for the walk, each to a certified error."""
