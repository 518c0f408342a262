"""Straight lines across gaps, against NumPy's interpolation."""

import numpy as np
from numpy.testing import assert_allclose

from xpinv._splines.gaps import lines_across_gaps
from xpinv._splines.space import Space


def test_lines_across_gaps(rng):
    x = rng.exponential(size=40).cumsum()
    signals = rng.normal(size=(20, 40))
    known = rng.random((20, 40)) < rng.random((20, 1))
    known[:, 17] = True
    found = lines_across_gaps(Space(40, 1, False, x), signals, known)
    assert_allclose(
        found, [np.interp(x, x[k], row[k]) for row, k in zip(signals, known, strict=True)]
    )
