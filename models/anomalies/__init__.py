"""Detectors that score each step, and the one place that turns scores into incidents."""
