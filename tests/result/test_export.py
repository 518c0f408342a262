import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from ..reference import every_kind, pinv


@every_kind
@pytest.mark.parametrize("constrained", [False, True])
def test_the_ppoly_equals_the_fit(xp, rng, operator, boundary, constrained):
    options = {"operator": operator, "boundary": boundary, "constrained": constrained}
    fit = xp.call(xpinv.omp, rng.normal(size=(2, 50, 3)), 7, axis=1, **options)
    assert_allclose(fit.approx.to_scipy()(np.arange(50)), fit.u, atol=1e-10)
    one, between = fit.approx[1, 2], np.linspace(-0.4, 49.4, 77)
    assert len(one.to_scipy().x) == 9
    assert_allclose(one.to_scipy()(between, 1), xp.host(one(between.tolist(), 1)), atol=1e-10)


def test_the_ppoly_is_over_x_or_over_seconds(rng):
    signals, steps = rng.normal(size=(30, 2)), rng.permutation(np.cumsum(rng.integers(1, 5, 30)))
    times = np.datetime64("2020-01-01") + steps * np.timedelta64(1, "m")
    for x, at in [(steps / 7 - 3, steps / 7 - 3), (times, 60 * (steps - steps.min()))]:
        fit = xpinv.approximate(
            signals, 6, x=x, axis=0, channel_axis=1, operator="biharmonic", effort="fast"
        )
        assert_allclose(fit.to_scipy()(at), fit.reconstruct(), atol=1e-9)


def test_the_table_has_a_row_for_each_knot_in_use(xp):
    signals = np.array([[[0.0, 1, 2, 2]], [[5, 5, 5, 5]]])
    table = xp.call(xpinv.approximate, signals, 3, effort="fast").approx.to_frame()
    assert list(table) == ["signal_0", "signal_1", "knot", "position", "value"]
    assert_array_equal(table, [[0, 0, 0, 0, 0], [0, 0, 2, 2, 2], [1, 0, 0, 0, 5]])


@pytest.mark.parametrize("use", [lambda a: a.to_scipy(), lambda a: a.save("f.npz")])
def test_a_fit_with_a_matrix_is_not_exported(use):
    with pytest.raises(TypeError, match="matrix as its operator"):
        use(xpinv.omp([1, 2, 4], 1, operator=xpinv.laplace(3).dense()))


@every_kind
@pytest.mark.parametrize("constrained", [False, True])
def test_past_the_ends_the_ppoly_agrees_or_has_no_value(operator, boundary, constrained):
    model = {"operator": operator, "boundary": boundary, "constrained": constrained}
    fit, outside = xpinv.omp(np.arange(10.0) ** 2, 4, **model), [-13, -2, 12, 25.5]
    is_mirrored = boundary == "neumann" and not (constrained and operator == "laplace")
    assert_allclose(fit.to_scipy()(outside), np.nan if is_mirrored else fit(outside))


@pytest.mark.parametrize("operator", [xpinv.biharmonic(30), xpinv.laplace(30).dense()])
def test_the_table_of_a_pursuit_rebuilds_its_fit(rng, operator):
    fit = xpinv.omp(rng.normal(size=(2, 30)).cumsum(1), 5, operator=operator)
    inverse = pinv(operator if isinstance(operator, np.ndarray) else operator.dense())
    for signal, rows in fit.to_frame().groupby("signal"):
        rebuilt = rows["mean"].iloc[0] + inverse[:, rows["knot"]] @ rows["coefficient"]
        assert_allclose(rebuilt, fit.reconstruct()[signal], atol=1e-7)
