"""Solving Aᵖx = b on the unknown pixels, with x = 0 on the known ones.

The method is conjugate gradients, with one multigrid V-cycle as the preconditioner. The functions
of each coarser level are B-splines of degree p, set to 0 on the known pixels. Its matrix is their
exact Galerkin product, so no mask is ever coarsened.

A *node* is a pixel of the finest level, or a B-spline of a coarser one. It is *active* if it takes
part. A *vector* is (masks, channels, *nodes), where the channels are all that share a mask. What
depends only on the mask, such as the weights of a matrix, is (masks, 1, *nodes).

    halving.py   how the B-splines along one axis are made of finer ones
    nodes.py     the nodes of a level: the whole grid, or a list of the active ones
    stencils.py  the matrix of a level
    galerkin.py  the matrix of the next coarser level
    cycle.py     the levels, and the V-cycle
    solver.py    conjugate gradients
"""
