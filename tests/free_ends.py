"""Splines with free ends by dense linear algebra, and running a call that returns one."""

from types import SimpleNamespace

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

OPERATORS = ["laplace", "biharmonic"]
MEMBERS = ["knots", "values", "n_knots", "rmse", "max_error", "converged"]


def cardinal_splines(operator, knots, n, x=None):
    """Return the splines (n, k) that are 1 at one of the ascending `knots`, and 0 at the others."""
    knots = np.asarray(knots)
    if len(knots) == 1:
        return np.ones((n, 1))
    if operator == "biharmonic" and x is None:
        return _least_bending(knots, n)
    x = np.arange(n) if x is None else x
    return through(operator, x[knots], np.eye(len(knots)), x)


def _least_bending(knots, n):
    """The discrete natural spline has the least sum of squared second differences."""
    second_difference = np.diff(np.eye(n), 2, axis=0)
    others = np.setdiff1d(np.arange(n), knots)
    splines = np.eye(n)[:, knots]
    if len(others):
        pull = -second_difference[:, knots]
        splines[others] = np.linalg.lstsq(second_difference[:, others], pull, rcond=None)[0]
    return splines


def through(operator, positions, values, at, derivative=0):
    """Evaluate SciPy's broken line or natural cubic, which goes on along its last tangents."""
    if operator == "laplace":
        return make_interp_spline(positions, values, k=1)(at, derivative)
    spline = CubicSpline(positions, values, bc_type="natural")
    inside = np.clip(at, positions[0], positions[-1])
    beyond = np.reshape(at - inside, (-1,) + (1,) * (np.ndim(values) - 1))
    if derivative == 0:
        return spline(inside) + beyond * spline(inside, 1)
    return spline(inside, derivative) * ((beyond == 0) | (derivative == 1))


def best_fit(operator, signal, knots, x=None, weights=None):
    """Return the least-squares spline at every sample, and its squared error. NaN is a gap."""
    splines = cardinal_splines(operator, knots, len(signal), x)
    root = np.sqrt(~np.isnan(signal) * (1.0 if weights is None else weights))
    observed = np.nan_to_num(signal)
    u = splines @ np.linalg.lstsq(splines * root[:, None], observed * root, rcond=None)[0]
    return u, np.sum((root * (u - observed)) ** 2)


def fit_on(xp, function, *args, **keywords):
    """Call with free ends on a back end, and return the members on the host."""

    def move(value):
        return xp.asarray(value) if isinstance(value, np.ndarray) else value

    keywords = {name: move(value) for name, value in keywords.items()}
    fit = function(*map(move, args), boundary="free", **keywords)
    members = {name: xp.host(getattr(fit, name)) for name in MEMBERS}
    return SimpleNamespace(**members, u=xp.host(fit.reconstruct()), approx=fit)


def walk(*shape, seed=0):
    """Return random walks along the last axis."""
    return np.random.default_rng(seed).normal(size=shape).cumsum(axis=-1)


def uneven(n, seed=0):
    """Return ascending positions whose steps vary fivefold."""
    return 10 + np.random.default_rng(seed).uniform(0.3, 1.5, n).cumsum()
