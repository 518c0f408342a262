"""Images and volumes. docs/images.md explains the methods.

A *grid* has d axes and N pixels, which are numbered in C order. Its axes are always the last ones
of an array, and are counted from the end. The operator is

    L = -Aᵖ,  where A = -Δ is the sum of the negative second differences along the axes.

The *power* p is 1 for the Laplace operator, and 2 for the biharmonic one. A *knot* is a pixel whose
value is kept. Inpainting from the knots gives u = mean + L⁺g, where the *sources* g = Lu are 0 at
all other pixels and sum to 0.

    grid.py         the shape of a grid, its boundaries, and L
    spectrum.py     the eigenvectors of L, and products with L⁺
    green.py        single entries of L⁺ and of its square

    inpainting.py   u from its values at the knots, by way of `multigrid/`
    checked.py      the same with gradients, and with an error if it fails

    atoms.py        the columns of L⁺, of which a fit is made
    neighbours.py   the knots that lie near each other
    bumps.py        how nearby knots cancel each other's atoms
    far_part.py     what the bumps of a large grid need besides
    knot_blocks.py  doing all that within the memory
    tonal.py        the least-squares values for given knots
    projection.py   the gradient of those values
    picture.py      one image, and the measured fits to it
    search/         the best knots for a budget or for an error target

The paper's algorithm on a grid is in `_omp/on_grids.py`.
"""
