"""Difference operators and their Moore-Penrose inverses: Section 2 of the paper.

- `differences`: the four operators A, B, -A² and -B².
- `matrices`: Theorem 2.1, for any difference matrix.
- `closed_forms`: Theorems 2.2, 2.3, 2.5 and 2.6, the entries of the four inverses.
- `spectra`: the eigenvalues, and Corollary 2.4.
- `running_sums`: L⁺g in O(n), without any entry of L⁺.
- `sparse`: L⁺g and inpainting for a sparse difference matrix.
- `best_values`: the least-squares values at given knots, for a dense or a sparse one.

The paper's N is n here. Δ is the second difference, which is A with a `periodic` boundary and B
with a Neumann one. Each operator is L = -(-Δ)ᵖ, where the `power` p is 1 for the Laplace operator
and 2 for the biharmonic one.
"""
