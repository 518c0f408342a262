"""Running a call on a back end and holding its result to NumPy's."""

import importlib.util
import sys
from types import SimpleNamespace

import array_api_compat as compat
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

BACKENDS = ["numpy", "strict", "cupy", "torch", "jax", "strict-float32", "jax-float32"]
MEMBERS = ["knots", "values", "n_knots", "rmse", "max_error", "converged", "coefficients", "mean"]
OF_A_SEGMENTATION = ["breaks", "n_breaks", "slopes", "rmse", "max_error", "converged"]


class Backend:
    """An Array API namespace, bound to the device under test.

    That is a GPU where the library has one. Of several it is the last, which is not the default,
    so that an array made on the wrong device shows.
    """

    def __init__(self, name):
        self.name, self.single = name, name.endswith("-float32")
        self.library = name.removesuffix("-float32")
        if self.library == "strict":
            if not importlib.util.find_spec("array_api_strict"):
                raise RuntimeError("array-api-strict is missing: pip install array-api-strict")
            self.namespace = importlib.import_module("array_api_strict")
            self.device = self.namespace.Device("no_float64" if self.single else "device1")
            return
        self.namespace = xpinv.backend(self.library)
        library = sys.modules[self.library]
        if self.library == "jax":
            library.config.update("jax_enable_x64", not self.single)
        if self.library == "cupy":
            self.device = library.cuda.Device(library.cuda.runtime.getDeviceCount() - 1)
        elif self.library == "torch" and library.cuda.is_available():
            self.device = library.device("cuda", library.cuda.device_count() - 1)
        else:  # JAX's default device is a GPU if it has one.
            self.device = compat.device(self.namespace.asarray(0.0))

    def __getattr__(self, name):
        return getattr(self.namespace, name)

    def asarray(self, values):
        array = np.array(values)
        array = array.astype("f4") if self.single and array.dtype == "f8" else array
        return self.namespace.asarray(array, device=self.device)

    def host(self, result):
        """Check that a result is on this device, and copy it, or all its members, to NumPy."""
        if isinstance(result, xpinv.Approximation):
            has_free_ends = result.boundary == "free"
            names = [name for name in MEMBERS if name != "coefficients" or not has_free_ends]
            members = {name: self.host(getattr(result, name)) for name in names}
            return SimpleNamespace(**members, u=self.host(result.reconstruct()), approx=result)
        if isinstance(result, xpinv.GridApproximation):  # Its last two members take a solve each.
            members = {name: self.host(getattr(result, name)) for name in [*MEMBERS[:-2], "mask"]}
            return SimpleNamespace(**members, u=self.host(result.reconstruct()), approx=result)
        if isinstance(result, xpinv.PursuitPath):
            last = self.host(result.fit)
            steps = {"picks": self.host(result.picks), "errors": self.host(result.rmse)}
            return SimpleNamespace(**vars(last), **steps, path=result)
        if isinstance(result, xpinv.Segmentation):
            members = {name: self.host(getattr(result, name)) for name in OF_A_SEGMENTATION}
            return SimpleNamespace(**members, u=self.host(result.reconstruct()), fit=result)
        assert compat.array_namespace(result) is compat.array_namespace(self.asarray(0.0))
        assert compat.device(result) == self.device
        return xpinv.to_numpy(result)

    def call(self, function, *args, ties=False, **keywords):
        """Call with every NumPy array moved here. The result, on the host, must equal NumPy's.

        With `ties`, the input has near ties, and only shapes and dtypes have to agree.
        """
        moved = {}

        def move(value):
            if not isinstance(value, np.ndarray) or value.dtype.kind in "mM":
                return value
            moved[id(value)] = value, self.asarray(value)
            return moved[id(value)][1]

        ours = self.host(function(*map(move, args), **{k: move(v) for k, v in keywords.items()}))
        for original, copy in moved.values():
            assert_array_equal(xpinv.to_numpy(copy), original, "The input was changed.")
        if self.name != "numpy":
            theirs = Backend("numpy").host(function(*args, **keywords))
            a, b = (getattr(result, "u", result) for result in (ours, theirs))
            assert (a.shape, a.dtype) == (b.shape, b.dtype)
            if not ties:
                assert_same(ours, theirs)
        return ours


def assert_same(ours, theirs):
    """Hold an array, or a fit's knots, values, errors and reconstruction, to another's."""
    samples = getattr(theirs, "u", theirs)
    size = np.abs(samples[np.isfinite(samples)]).max(initial=0)
    tolerance = size * (1e-7 if samples.dtype == np.float64 else 1e-5)
    assert_allclose(getattr(ours, "u", ours), samples, rtol=0, atol=tolerance)
    if not hasattr(theirs, "u"):
        return
    if hasattr(theirs, "breaks"):
        for name in OF_A_SEGMENTATION:
            a, b = getattr(ours, name), getattr(theirs, name)
            assert_allclose(a, b, rtol=1e-6, atol=tolerance, err_msg=name, strict=True)
        return
    for name in ("n_knots", "knots", "converged"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name), err_msg=name)
    for name in ("values", "rmse", "max_error"):
        a, b = getattr(ours, name), getattr(theirs, name)
        assert_allclose(a, b, rtol=0, atol=tolerance, err_msg=name, strict=True)
    if hasattr(theirs, "picks"):
        assert_array_equal(ours.picks, theirs.picks)
        assert_allclose(ours.errors, theirs.errors, rtol=0, atol=tolerance, strict=True)
