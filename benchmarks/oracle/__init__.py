"""Random problems whose p is found without the product, against all that the product guarantees.

`laws`, `model` and `draw` import nothing of the product. `claims` puts a problem to it, and
reduces each guarantee to bounds on the p of some model. A new kind of guarantee joins by yielding
such claims there.
"""
