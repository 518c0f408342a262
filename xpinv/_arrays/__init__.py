"""Array tools that behave alike on every back end.

This is the only numerical package that may name a back end. The others share two layouts:

- A *sample array* is (..., batch, n), so that running sums follow the memory.
- A *knot array* is (..., k, batch), so that few knots do not mean short inner loops.
"""
