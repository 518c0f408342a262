"""Array tools that behave alike on every back end.

Besides `_compile`, no other numerical package may name a back end. They all share two layouts:

- A *sample array* is (..., batch, n), so that running sums follow the memory.
- A *knot array* is (..., k, batch), so that few knots do not mean short inner loops.
"""
