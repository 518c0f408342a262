"""The pursuit's fast way over Gram rows, and its judgement of its own picks."""

import numpy as np
from numpy.testing import assert_array_equal

import xpinv
from xpinv._omp import with_gram_rows
from xpinv._omp.gram import Gram
from xpinv._splines.space import Space

from .. import reference


def test_rounding_does_not_decide_the_picks_on_a_long_signal(rng, monkeypatch):
    """The longer the signal, the more nearly parallel are the atoms, and the more digits go."""
    steps = np.linspace(0, 1, 4000) > rng.random((12, 1))
    signals = steps + rng.normal(size=(12, 4000)) * np.logspace(-9, -1, 12)[:, None]
    tuned = xpinv.omp(signals, 20, operator="biharmonic")
    monkeypatch.setattr(with_gram_rows, "is_suited", lambda *args: False)
    assert_array_equal(tuned.knots, xpinv.omp(signals, 20, operator="biharmonic").knots)


def test_picks_that_may_be_exact_are_not_sure():
    inverse = reference.pinv(reference.matrix("laplace", "neumann", 32))
    signals = np.stack([inverse[9], inverse[9] + 0.1 * inverse[25]])
    gram = Gram(Space(32, 1, False, None, None), 2, signals)
    nearly_all = (1 - 1e-9) * np.sum(signals**2, axis=1)
    sure = with_gram_rows.pursue(gram, signals @ inverse, nearly_all, 1).is_sure
    assert_array_equal(sure, [False, True])
