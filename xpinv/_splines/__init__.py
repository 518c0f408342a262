"""Splines on given knots: interpolation, least squares and evaluation.

The paper approximates a signal f by u = mean + L⁺g, where g is 0 off the knots. With Δ the second
difference, L is Δ (the Laplace operator) or -Δ² (the biharmonic one), and Lu = g - Σg / n. If
Σg = 0, then Lu = 0 off the knots, so u is a discrete spline, linear or cubic. Everything here uses
a local basis of those splines and banded solves, never the nearly parallel columns of L⁺.

Notation
--------
n, k      The number of samples, and of slots. A slot holds one knot of each row, or is unused.
f, w, u   The signal, the weights of its samples, and the spline.
tⱼ        The position of knot j. Past a row's own knots come their images: the copies that
          mirroring (Neumann) or wrapping (periodic) at the boundaries makes. Free ends have
          images too, which only serve the formulas; see `mesh`.
segment   Segment s, for s = 0, ..., k, lies between tₛ₋₁ and tₛ. Its length is h.
          The first and the last are the *outer* segments, and so are their two knots.
z         A segment's own coordinate, from -1 at its left knot to 1 at its right one.
moment    A sum such as Σ w f zᵖ over the samples of a segment.
Bⱼ, cⱼ    The B-spline of knot j, and its coefficient in u = Σ cⱼ Bⱼ. A linear one is a hat.
G, b, Z   The Gram matrix ⟨Bᵢ, Bⱼ⟩, the right side ⟨f, Bⱼ⟩, and G⁻¹. The best c solves G c = b.
source    Σg / n, so that Lu = -source off the knots. It is 0 in a constrained fit.
arch      What a source adds to a spline: the e with e = 0 at the knots and Le = -source elsewhere.

Knot arrays are (..., k, batch), with k + 1 for segments. Sample arrays are (..., batch, n).

Files
-----
space             Where the samples lie, the degree and the kind of boundary.
mesh              The knots with their images, and solving with one unknown per knot.
spline            The spline through given values at the knots, and its g.
piecewise         Evaluating a polynomial per segment, at the samples or anywhere.
integrals         Integrating those polynomials.
gaps              Filling the samples that are not known.
basis             The B-splines, as polynomials in z.
moments           The moments of whole segments, from the samples or by formula.
prefixes          The moments of the first part of a segment, for trying new knots.
row_sums          The same for short rows, from sums that are made only once.
normal_equations  G and b from the moments.
arch              The arch, and the normal equations with it.
damping           Holding the knots in a gap, which the samples hardly determine.
weighted          Least squares with weights, gaps or uneven positions.
least_squares     The best values for given knots.
block             A block of signals, scaled for the work.
errors            The errors of a fit, as the user will get it.
rounding          Rounding the values to the dtype of the result.
given_knots       The fit of a block at given knots.
"""
