"""The shortcuts into NumPy give what NumPy's own functions do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xpinv._arrays.quick_numpy import quick_numpy

AXES = [{"axis": 0}, {"axis": 1}, {"axis": -1}, {"axis": -3}]
REDUCTIONS = [{}, *AXES, {"axis": (0, 2)}, {"axis": -1, "keepdims": True}]
# Each function, with the keywords of each call to it.
CALLS = {
    "sum": REDUCTIONS,
    "max": REDUCTIONS,
    "min": REDUCTIONS,
    "argmax": [{}, *AXES],
    "flip": [*AXES, {"axis": (-3, -2)}],
    "stack": [{}, *AXES],
    "round": [{}],
    "matrix_transpose": [{}],
    "permute_dims": [{"axes": (1, 2, 0)}],
    "reshape": [{"shape": (-1, 4)}],
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_equals_numpy(rng, name, dtype):
    array = (rng.integers(-9, 9, (2, 3, 4)) / 2).astype(dtype)
    if name == "round":  # Ours turns integers into floats, and is only used on floats.
        array = array.astype(float)
    for options in CALLS[name]:
        ours = getattr(quick_numpy, name)(array, **options)
        theirs = getattr(np, name)(array, **options)
        assert_array_equal(ours, theirs, strict=True)
