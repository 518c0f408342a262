"""Rules that all the fitting functions share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

SEARCHES = [xpinv.approximate, xpinv.omp]
FITS = {
    **{f.__name__: lambda s, f=f, **options: f(s, 3, **options).reconstruct() for f in SEARCHES},
    "fit_values": lambda s, **options: xpinv.fit_values(s, [0, 2, 4], **options).reconstruct(),
    "inpaint": lambda s, **options: xpinv.inpaint(s, [True, False, False, True, False], **options),
}
every_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
every_search = pytest.mark.parametrize("search", SEARCHES)


@every_fit
@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        np.asfortranarray,
        lambda a: a.astype(">f8"),
        lambda a: np.broadcast_to(a[0], a.shape),
        lambda a: a.astype(np.longdouble),
    ],
    ids=["reversed", "strided", "fortran", "big-endian", "broadcast", "long double"],
)
def test_memory_layout(rng, fit, disguise):
    signals = disguise(rng.normal(size=(4, 5)))
    signals.flags.writeable = False
    assert_array_equal(fit(signals), fit(np.array(signals.tolist(), float)))


@every_fit
def test_dtypes(xp, fit):
    signal = np.array([0, 255, 0, 255, 3], "u1")
    expected = xp.call(fit, signal.astype("f8"))
    assert_array_equal(xp.call(fit, signal), expected)
    assert_array_equal(fit(signal.tolist()), fit(signal.astype("f2")))
    single = xp.call(fit, signal.astype("f4"))
    assert single.dtype == fit(signal.astype(">f4")).dtype == np.float32
    assert_allclose(single, expected, atol=1e-4)


@every_fit
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_axis(xp, rng, fit, axis):
    signals = rng.normal(size=(2, 3, 5))
    moved = xp.call(fit, np.moveaxis(signals, -1, axis), axis=axis)
    assert_array_equal(np.moveaxis(moved, axis, -1), xp.call(fit, signals))


@every_fit
def test_empty(xp, fit):
    assert xp.call(fit, np.zeros((2, 0, 5))).shape == (2, 0, 5)
    with pytest.raises(ValueError, match="no samples"):
        fit(xp.asarray(np.zeros((5, 0))))
    with pytest.raises(ValueError, match="single number"):
        fit(xp.asarray(1.0))


@every_fit
def test_infinity_is_located(xp, fit):
    signals = np.zeros((5, 2))
    signals[3, 1] = -np.inf
    with pytest.raises(ValueError, match=r"signals is -inf at index \(3, 1\)"):
        fit(xp.asarray(signals), axis=0)


@every_fit
@pytest.mark.parametrize(
    ("signals", "options", "error", "message"),
    [
        (np.ones(5, complex), {}, TypeError, "signals is complex"),
        (list("abcde"), {}, TypeError, "signals must hold real numbers"),
        ([[1, 2], [3]], {}, TypeError, "equal length"),
        (None, {}, TypeError, "signals must hold real numbers"),
        (np.ones(5), {"axis": 1}, ValueError, "axis=1 does not exist"),
        (np.ones(5), {"operator": "cubic"}, ValueError, "operator='cubic'.*'biharmonic'"),
        (np.ones(5), {"boundary": "wrap"}, ValueError, "boundary='wrap'.*'periodic'"),
        (np.ones(5), {"operator": xpinv.laplace(6)}, ValueError, "for 6 samples.*has 5"),
        (
            np.ones(5),
            {"operator": xpinv.laplace(5), "boundary": "periodic"},
            ValueError,
            "conflicts",
        ),
    ],
)
def test_bad_input(fit, signals, options, error, message):
    with pytest.raises(error, match=message):
        fit(signals, **options)


@every_fit
def test_an_operator_object_brings_its_boundary(xp, rng, fit):
    samples = rng.normal(size=5)
    named = xp.call(fit, samples, operator="biharmonic", boundary="periodic")
    assert_array_equal(xp.call(fit, samples, operator=xpinv.biharmonic(5, "periodic")), named)
