"""By how much a change of one knot changes the squared error, with all values refitted.

The notation is that of `_splines/__init__.py`: u = Σ cⱼ Bⱼ is the least-squares fit to f, G its
Gram matrix, and Z = G⁻¹. Inner products carry the weights. docs/search.md derives these scores.
Of their symbols, only f, u, g and L are the paper's; its a, B, c, J and ν mean other things.

Inserting a knot adds one function φ to the B-splines, and gains ν² / D, where

    a = ⟨B, φ⟩          holds the overlaps of φ with the B-splines,
    ν = ⟨f, φ⟩ - cᵀa    is the inner product of φ with the residual f - u, and
    D = ⟨φ, φ⟩ - aᵀZa   is the squared norm of the part of φ that the B-splines miss.

Removing a knot forces its g to 0, and costs (Jᵀc)² / (JᵀZJ) = g² / V, where

    g = Jᵀc             is the paper's coefficient, which is Lu at that knot, and
    V = JᵀZJ            is the variance that g would have under noise of variance 1.

Moving a knot inserts the new one and then removes the old one. That gains

    ν² / D - (g + γν / D)² / (V + γ² / D),   where γ = (the g of φ at the old knot) - JᵀZa.

φ and J are local, so a score needs only a few entries of c and of Z. Channels add their scores.

Files
-----
scorer            What a search asks of a scorer. Two classes provide it.

linear            The scorer for plain broken lines. Read it first.
double_sums       The running sums, which are made once.
linear_equations  G and the right side, from those.
elimination       What the knots on either side of a segment add to its equations.
linear_gain       The gain of one knot, which also serves for moves.
linear_cost       The cost of one knot.

general           The scorer for every other spline.
general_fit       c and Z, and the moments on either side of a site.
new_function      φ.
insertions        a, ν and D, and the gain of one knot.
removals          g and V, the cost of one knot, and the gain of a move.
"""
