"""The proved interval: it rests on the order and on independent samples, and on no surrogate."""
