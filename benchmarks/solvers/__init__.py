"""Numerical solvers with known answers, and the plain active learning to beat on them."""
