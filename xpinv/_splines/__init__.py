"""Splines on given knots: interpolation, least squares and evaluation.

The signals with Lu = 0 off the knots are splines, linear for the Laplace operator and cubic
for the biharmonic one. Everything here uses a local basis of that space and banded solves,
never the nearly parallel columns of L⁺.

Knot arrays are (..., slots, batch) and sample arrays are (..., batch, n).
"""
