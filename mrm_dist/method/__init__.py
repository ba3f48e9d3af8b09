"""The mathematics, on the unit cube, oriented so that failure is a lower set.

Nothing here reads a file, a clock or a cluster.
"""
