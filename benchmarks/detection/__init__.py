"""How good the alerts are: on labelled attacks, on planted ones, and on harmless traffic.

Everything goes through the pipeline of `graphtide replay`, with only kind and step chosen.
"""
