"""The solver's parts: what conjugate gradients would hide if it were wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xpinv._arrays.namespaces import working_on_the_host
from xpinv._grids import inpainting
from xpinv._grids.grid import Grid
from xpinv._grids.multigrid.cycle import build_levels, v_cycle
from xpinv._grids.multigrid.nodes import NodeList, WholeGrid

from ... import grid_reference as reference

OPERATORS = {1: "laplace", 2: "biharmonic"}


@pytest.fixture(autouse=True)
def _as_in_a_call():
    with working_on_the_host():
        yield


def as_matrix(function, nodes):
    count = np.prod(nodes.shape)
    units = nodes.cleared(np.eye(count).reshape(1, count, *nodes.shape))
    return function(units).reshape(count, -1)


@pytest.mark.parametrize("form", [WholeGrid, NodeList])
@pytest.mark.parametrize("power", OPERATORS)
@pytest.mark.parametrize("shape", [(21, 18), (19, 3, 6)])
def test_coarse_matrices_are_galerkin_products_and_the_cycle_is_symmetric(rng, form, power, shape):
    grid = Grid(shape, (False, True, False)[: len(shape)], power)
    levels = build_levels(form(grid, rng.random((1, 1, *shape)) > 0.05), np.empty(0))
    fine, coarse, *_ = levels

    def prolonged(x):
        for prolong in fine.up:
            x = prolong(x)
        return fine.nodes.cleared(x)

    p = as_matrix(prolonged, coarse.nodes)
    galerkin = p @ as_matrix(fine.times, fine.nodes) @ p.T
    assert_allclose(as_matrix(coarse.times, coarse.nodes), galerkin, atol=1e-11)
    cycle = as_matrix(lambda b: v_cycle(levels, b), fine.nodes)
    assert_allclose(cycle, cycle.T, atol=1e-8 * np.abs(cycle).max())


def random_mask(rng, shape):
    known = rng.random(shape) < rng.choice([0.003, 0.05, 0.5, 0.95])
    if rng.random() < 0.4:  # A box, which may lie across a seam.
        known[...] = True
        known[tuple(slice(*sorted(rng.integers(0, n + 1, 2))) for n in shape)] = False
        known = np.roll(known, rng.integers(50), axis=0)
    known.flat[rng.integers(known.size)] = True
    return known


@pytest.mark.parametrize("seed", range(60))
def test_the_error_is_within_the_tolerance_on_any_grid_and_mask(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    ndim, longest = [(2, 120), (3, 16)][seed % 3 == 0]
    shape = tuple(int(longest ** rng.random() ** 0.5) for _ in range(ndim))
    grid = Grid(shape, tuple(rng.random(ndim) < 0.4), int(rng.integers(1, 3)))
    known = random_mask(rng, shape)
    images = rng.random((1, 2, *shape))
    tolerance = rng.choice([1e-3, 1e-6, 1e-9])
    if seed % 2:  # Even so small a grid is cropped and listed.
        monkeypatch.setattr(inpainting, "_LEAST_TAILORED_ON_NUMPY", 1)

    found = inpainting.inpaint(grid, images, known[None, None], tolerance)
    boundary = ["periodic" if periodic else "neumann" for periodic in grid.periodic]
    expected = reference.inpaint(images, known, OPERATORS[grid.power], boundary)
    assert found.is_solved.all()
    assert_allclose(found.images, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("power", "most"), [(1, 10), (2, 15)])
@pytest.mark.parametrize("share", [0.05, 0.001, 0])
def test_the_steps_are_few(rng, power, most, share):
    known = rng.random((300, 333)) < share
    known[:2] = True
    grid = Grid(known.shape, (False, False), power)
    image = reference.picture(known.shape)
    assert inpainting.inpaint(grid, image[None, None], known[None, None], 1e-6).steps <= most
