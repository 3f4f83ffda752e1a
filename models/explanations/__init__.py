"""Answers to "why?", each computed from one frozen step of a graph."""
