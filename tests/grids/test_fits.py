"""`fit_values` and `omp` on a grid, against dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._grids import atoms
from xpinv._grids.grid import Grid
from xpinv._grids.neighbours import nearest

from .. import grid_reference as reference

PLANE = {"axis": (0, 1)}
every_operator = pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
every_grid = pytest.mark.parametrize(
    ("shape", "boundary"),
    [
        ((17, 22), "neumann"),
        ((20, 13), ("periodic", "neumann")),
        ((1, 40), "periodic"),
        ((5, 8, 7), ("neumann", "neumann", "periodic")),
    ],
)


def mask_of(rng, shape, count):
    return rng.permutation(np.prod(shape)).reshape(shape) < count


@every_operator
@every_grid
@pytest.mark.parametrize("count", [1, 2, 7, 39])
def test_the_values_are_those_of_least_squares(rng, operator, shape, boundary, count):
    image = reference.picture(shape)
    mask = mask_of(rng, shape, count)
    axis = tuple(range(len(shape)))
    fit = xpinv.fit_values(image, mask, axis=axis, operator=operator, boundary=boundary)
    assert_allclose(fit.values, reference.best_values(image, mask, operator, boundary), atol=1e-8)
    assert_array_equal(fit.mask, mask)
    assert_array_equal(fit.knots, np.flatnonzero(mask))

    u = fit.reconstruct()
    assert_allclose([fit.rmse, fit.max_error], [np.std(u - image), np.abs(u - image).max()])
    g = np.zeros(image.size)
    g[fit.knots] = fit.coefficients
    assert_allclose(
        fit.mean + reference.inverse(shape, operator, boundary) @ g, u.ravel(), atol=1e-7
    )


@every_operator
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_tables_of_limited_reach_change_no_value(rng, operator, boundary, monkeypatch):
    monkeypatch.setattr(atoms, "_SHORTEST_REACH", {1: 12, 2: 12})
    image = reference.picture((50, 70))
    mask = mask_of(rng, image.shape, 150)
    fit = xpinv.fit_values(image, mask, **PLANE, operator=operator, boundary=boundary)
    assert_allclose(fit.values, reference.best_values(image, mask, operator, boundary), atol=1e-8)


def test_a_large_biharmonic_fit_loses_no_accuracy(rng):
    """The inner products of these atoms span more digits than float64 has."""
    mask = rng.random((40, 1200)) < 0.04
    mask[:, 500:640] = False
    values = rng.random(mask.shape)
    u = reference.inpaint(values, mask, "biharmonic")
    fit = xpinv.fit_values(u, mask, **PLANE, operator="biharmonic")
    assert_allclose(fit.values, values[mask], atol=1e-5)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.backends("numpy", "strict", "cupy", "torch")
def test_a_long_grid_on_every_back_end(xp, rng, boundary):
    mask = mask_of(rng, (4, 270), 60)
    values = rng.random(mask.shape)
    u = xp.asarray(reference.inpaint(values, mask, "biharmonic", boundary))
    fit = xpinv.fit_values(u, mask, **PLANE, operator="biharmonic", boundary=boundary)
    assert_allclose(xp.host(fit.values), values[mask], atol=1e-5)


@pytest.mark.backends("numpy", "strict", "cupy", "torch", "jax")
@pytest.mark.slow_on("jax")
def test_colour_on_every_back_end(xp, rng):
    photo = rng.random((9, 3, 11))
    mask = mask_of(rng, (9, 11), 12)
    fit = xp.call(xpinv.fit_values, photo, mask, axis=(0, 2), channel_axis=1)
    assert_allclose(fit.values, reference.best_values(photo.swapaxes(0, 1), mask), atol=1e-8)
    assert_allclose(xp.host(fit.approx.mean), photo.mean(axis=(0, 2)))
    assert_allclose(xp.host(fit.approx.coefficients).sum(axis=-1), 0, atol=1e-10)
    xp.call(xpinv.omp, photo, 4, axis=(0, 2), channel_axis=1, extra_steps=1)


def test_every_way_to_give_the_knots(rng):
    images = rng.random((2, 8, 9))
    masks = np.stack([mask_of(rng, (8, 9), count) for count in (5, 3)])
    alone = [xpinv.fit_values(*pair, **PLANE) for pair in zip(images, masks, strict=True)]
    first, second = (fit.knots for fit in alone)
    indices = [first[::-1], np.resize(second, 5)]
    for knots in masks, masks.astype("u1"), masks.astype(float), indices:
        fit = xpinv.fit_values(images, knots, axis=(1, 2))
        assert_array_equal(fit.n_knots, [5, 3])
        assert_array_equal(fit.mask, masks)
        assert_array_equal(fit.reconstruct(), [each.reconstruct() for each in alone])
        assert_array_equal(fit.coefficients[1, 3:], 0)
    for shared in masks[0], first:
        assert_array_equal(xpinv.fit_values(images, shared, axis=(1, 2))[0].values, alone[0].values)
    assert xpinv.fit_values(images[0], np.ones((8, 9), bool), **PLANE).max_error == 0


@pytest.mark.parametrize(
    ("knots", "message"),
    [
        (np.ones((9, 8), bool), "is a mask of shape"),
        (np.zeros((8, 9), bool), "marks no pixel"),
        (np.full((8, 9), 255, "u1"), "holds 255.*mask > 0"),
        ([72], "outside 0 to 71"),
        ([[1, 2], [3, 4]], "does not fit a batch"),
    ],
)
def test_bad_knots(knots, message):
    with pytest.raises((ValueError, IndexError), match=message):
        xpinv.fit_values(np.ones((8, 9)), knots, **PLANE)


@pytest.mark.parametrize("only_earlier", [False, True])
def test_nearly_all_neighbours_are_the_nearest(rng, only_earlier):
    grid = Grid((70, 90), (False, True), 1)
    knots = rng.choice(grid.size, 500, replace=False)
    rows, columns = (np.abs(x[:, None] - x) for x in grid.coordinates(knots))
    distances = np.hypot(rows, np.minimum(columns, 90 - columns))
    distances[np.triu_indices(500) if only_earlier else np.diag_indices(500)] = np.inf
    near = nearest(grid, knots, 8, only_earlier=only_earlier)
    assert_allclose(near.distances[:, 1:], distances[np.arange(1, 500), near.slots[:, 1:]])
    assert np.mean(near.distances[:4, 20:] == np.sort(distances)[20:, :4].T) > 0.9


class DensePursuit:
    """The paper's algorithm on the columns of a dense L⁺, with a new solve for every question."""

    def __init__(self, image, operator, boundary):
        self.atoms = reference.inverse(image.shape, operator, boundary)
        self.f = image.ravel() - image.mean()

    def residual(self, picks, constrained=False):
        basis = self.atoms[:, picks]
        if constrained:
            basis = basis[:, 1:] - basis[:, :1]
        return self.f - basis @ np.linalg.lstsq(basis, self.f)[0]

    def rmse(self, picks, constrained=False):
        return np.std(self.residual(picks, constrained))

    def picks(self, count, rule="correlation"):
        picks = []
        for _ in range(count):
            atoms = self.atoms
            if rule == "error":
                q = np.linalg.qr(atoms[:, picks])[0]
                atoms = atoms - q @ (q.T @ atoms)
            scores = np.abs(self.residual(picks) @ atoms) / (np.linalg.norm(atoms, axis=0) + 1e-300)
            scores[picks] = 0
            picks.append(int(np.argmax(scores)))
        return picks

    def without_the_cheapest(self, picks):
        return min(([p for p in picks if p != lost] for lost in picks), key=self.rmse)


@every_operator
@every_grid
@pytest.mark.parametrize("rule", ["correlation", "error"])
def test_the_pursuit_is_the_papers(operator, shape, boundary, rule):
    image = reference.picture(shape)
    dense = DensePursuit(image, operator, boundary)
    picks = dense.picks(12, rule)
    options = {"operator": getattr(xpinv, operator)(shape, boundary), "rule": rule}
    for constrained in False, True:
        fit = xpinv.omp(image, 12, constrained=constrained, **options)
        assert_array_equal(fit.knots, sorted(picks))
        residual = (image - fit.reconstruct()).ravel()
        assert_allclose(residual, dense.residual(picks, constrained), atol=1e-7)
        u = fit.mean + dense.atoms[:, fit.knots] @ fit.coefficients
        assert_allclose(u, image.ravel() - residual, atol=1e-7)


@pytest.mark.parametrize("constrained", [False, True])
def test_the_pursuit_stops_at_the_first_step_that_meets_a_target(constrained):
    image = reference.picture((15, 18))
    dense = DensePursuit(image, "laplace", "neumann")
    target = 1.0001 * dense.rmse(dense.picks(40), constrained)
    fit = xpinv.omp(image, rmse=target, constrained=constrained, **PLANE)
    assert (fit.n_knots, fit.converged) == (40, True)
    assert not xpinv.omp(image, 39, rmse=target, constrained=constrained, **PLANE).converged


def test_extra_steps_are_dropped_cheapest_first():
    image = reference.picture((15, 18))
    dense = DensePursuit(image, "laplace", "neumann")
    picks = dense.picks(16)
    while len(picks) > 10:
        picks = dense.without_the_cheapest(picks)
    assert_array_equal(xpinv.omp(image, 10, extra_steps=6, **PLANE).knots, sorted(picks))


def test_extra_steps_drop_as_many_knots_as_a_target_allows():
    image = reference.picture((15, 18))
    dense = DensePursuit(image, "laplace", "neumann")
    target = 1.0001 * dense.rmse(dense.picks(20))
    picks = dense.picks(30)
    while dense.rmse(fewer := dense.without_the_cheapest(picks)) <= target:
        picks = fewer
    assert len(picks) < 20
    assert_array_equal(xpinv.omp(image, rmse=target, extra_steps=10, **PLANE).knots, sorted(picks))


def test_the_pursuit_ends_once_it_is_exact():
    atom = xpinv.pinv(xpinv.laplace((9, 8))).columns(20).reshape(9, 8)
    fit = xpinv.omp(np.stack([5 + 2 * atom, np.full((9, 8), 3.0)]), 4, axis=(1, 2))
    assert_array_equal(fit.n_knots, [1, 0])
    assert_allclose(fit.coefficients[0], [2, 0, 0, 0])
    assert_array_equal(np.flatnonzero(fit.mask), [20])
    assert_array_equal(fit[1].reconstruct(), 3)


def test_what_the_pursuit_refuses():
    with pytest.raises(ValueError, match="takes 8,192"):
        xpinv.omp(np.ones((100, 100)), 9000, **PLANE)
    with pytest.raises(ValueError, match="no grid"):
        xpinv.omp_path(np.ones((4, 4)), 2, **PLANE)
    with pytest.raises(ValueError, match="only on a grid"):
        xpinv.omp(np.ones((4, 4)), 2, channel_axis=0)


def test_rows_and_columns_are_not_taken_for_the_knots_of_two_images():
    with pytest.raises(ValueError, match="as from nonzero"):
        xpinv.fit_values(np.ones((2, 4, 4)), np.nonzero(np.eye(4)), axis=(1, 2))


def test_a_share_as_the_budget_is_told_how_to_count():
    with pytest.raises(TypeError, match=r"round\(0.05 \* n\)"):
        xpinv.approximate(np.ones((4, 4)), 0.05, **PLANE)
