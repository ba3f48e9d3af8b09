"""The mathematics. Nothing here reads a file, a clock or a cluster.

A point is given by its *ranks*: for each input, the probability beyond its value on the side of
failure. An `Order` says which ranks a result decides, a `Measure` how probable they are, and an
`Event` which values count as failure.
"""
