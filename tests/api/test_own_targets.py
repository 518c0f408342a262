"""Targets for each signal or as a share, and `step`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._run import footprints

from .test_approximate import fast
from .test_targets import either_target, measured


@pytest.fixture
def walks(rng):
    return rng.normal(size=(2, 3, 60)).cumsum(-1) * [[1], [10], [100]]


@either_target
@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.slow_on("cupy")
def test_each_signal_gets_what_it_would_alone(xp, walks, target, operator):
    levels = np.array([0.7, 0, 150])
    fit = fast(xp, walks, operator=operator, **{target: levels})
    assert (measured(target, fit.u, walks) <= levels).all()
    for column, level in enumerate(levels):
        alone = xpinv.approximate(
            walks[1, column], effort="fast", operator=operator, **{target: level}
        )
        assert_array_equal(fit.knots[1, column, : alone.n_knots], alone.knots)


@either_target
def test_a_share_is_of_each_signals_own_range(walks, monkeypatch, target):
    walks[0, 0, 7] = np.nan
    walks[1, 2] = 4
    levels = 0.05 * (np.nanmax(walks, -1) - np.nanmin(walks, -1))
    by_share = xpinv.approximate(walks, effort="fast", **{target: " 5 %"})
    for name in ("_PATH_BLOCK", "_TARGET_BLOCK"):
        monkeypatch.setattr(footprints, name, 1)
    by_list = xpinv.approximate(walks, effort="fast", **{target: levels.tolist()})
    assert_array_equal(by_share.knots, by_list.knots)
    assert by_share.converged.all()
    assert (getattr(by_share, target) <= levels).all()


def test_targets_follow_their_labels(walks):
    table = pd.DataFrame(walks[0].T, columns=["a", "b", "c"])
    expected = xpinv.approximate(table, max_error=[1, 20, 50], effort="fast").knots
    bounds = pd.Series({"c": 50, "a": 1, "b": 20})
    assert_array_equal(xpinv.approximate(table, max_error=bounds, effort="fast").knots, expected)
    array = xr.DataArray(walks.swapaxes(0, 1), dims=("site", "run", "time"))
    by_site = xr.DataArray([1, 20, 50], dims="site")
    fit = xpinv.approximate(array, max_error=by_site, effort="fast")
    assert_array_equal(fit.knots[:, 0, : expected.shape[1]], expected)


def test_lazy_signals_and_targets(walks):
    da = pytest.importorskip("dask.array")
    bounds = np.array([1.0, 20, 50])
    expected = xpinv.approximate(walks, max_error=bounds, effort="fast").knots
    for given in (bounds, da.from_array(bounds, chunks=2)):
        fit = xpinv.approximate(da.from_array(walks, (1, 1, 60)), max_error=given, effort="fast")
        assert_array_equal(fit.compute().knots, expected)


@pytest.mark.backends("jax")
def test_traced_targets(xp, walks):
    import jax

    def search(signals, bounds):
        return xpinv.approximate(signals, 30, max_error=bounds, step=0.5, effort="fast")

    fit = xp.host(jax.jit(search)(xp.asarray(walks[0]), xp.asarray([1.0, -1.0, 150.0])))
    assert fit.converged.tolist() == [True, False, True]
    assert (measured("max_error", fit.u, walks[0])[::2] <= [1, 150]).all()
    assert (fit.values[::2] % 0.5 == 0).all()
    assert np.isnan(fit.u[1]).all()


def test_images(rng):
    images = rng.normal(size=(2, 12, 12)).cumsum(1).cumsum(2) * [[[1]], [[50]]]
    levels = 0.05 * np.ptp(images, axis=(1, 2))
    fits = [xpinv.approximate(images, rmse=e, axis=(1, 2), effort="fast") for e in ("5%", levels)]
    assert_array_equal(fits[0].mask, fits[1].mask)
    assert (fits[0].rmse <= levels).all()
    assert (fits[0].rmse > levels / 2).all()


def test_a_table_of_whole_numbers(xp):
    table = np.round(1000 * np.sqrt(np.arange(256) / 255))
    fit = fast(xp, table, max_error=2, step=1, boundary="free")
    assert_array_equal(fit.values, fit.values.round())
    assert abs(fit.u - table).max() <= 2
    assert (fit.knots[0], fit.knots[-1]) == (0, 255)
    assert fit.n_knots <= 13


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("boundary", ["neumann", "periodic", "free"])
@pytest.mark.parametrize(("step", "bound"), [(0.25, 1.5), (0.2, 0.1), (50, 25)])
def test_values_are_multiples_of_the_step(walks, operator, boundary, step, bound):
    signals = (walks[:, 0] + 7).round(1)  # Half of these lie halfway between two multiples of 0.2.
    signals[1] = 3.3
    model = {"operator": operator, "boundary": boundary, "effort": "fast"}
    fit = xpinv.approximate(signals, max_error=bound, step=step, **model)
    assert fit.converged.all()
    assert abs(fit.reconstruct() - signals).max() <= bound
    assert_allclose(fit.values / step, np.round(fit.values / step), rtol=0, atol=1e-11)


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("more", [{"n_knots": 4}, {"rmse": 0.4}])
def test_a_step_with_another_goal(walks, operator, more):
    fit = xpinv.approximate(walks[0, 0], max_error=1, step=0.5, operator=operator, **more)
    assert (fit.values % 0.5 == 0).all()
    assert fit.converged == ("rmse" in more)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_error": "one%"}, TypeError, "share of the range like '1%'"),
        ({"max_error": "-1%"}, ValueError, "0% or more"),
        (
            {"rmse": [1, 2]},
            ValueError,
            r"shape \(2,\), which does not fit a batch of shape \(2, 3\)",
        ),
        ({"rmse": [1, np.nan, 2]}, ValueError, "rmse is nan for signal 1"),
        ({"rmse": 1, "step": 1}, ValueError, "step needs max_error"),
        ({"max_error": 1, "step": 0}, ValueError, "step must be a finite number, above 0"),
        ({"max_error": 1, "step": 2.5}, ValueError, "step=2.5 is more than twice max_error"),
        ({"max_error": [9, 1, 9], "step": 3}, ValueError, "which is 1 for signal 1"),
        ({"n_knots": 1, "boundary": "free"}, ValueError, "a knot at each end"),
    ],
)
def test_refusals(walks, options, error, message):
    with pytest.raises(error, match=message):
        xpinv.approximate(walks, **options)
