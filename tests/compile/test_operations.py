"""Each operation that can be traced, against the back end's own, bit for bit."""

import itertools
import platform

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._arrays import ops
from xpinv._arrays.gathers import lookup, take_knots, take_samples
from xpinv._arrays.namespaces import namespace
from xpinv._arrays.ranking import sort_slots
from xpinv._arrays.runs import Runs
from xpinv._arrays.slicing import interleave, pad, transpose
from xpinv._arrays.types import Array, SampleArray, SharedArray
from xpinv._compile.kernels import compiled

pytestmark = pytest.mark.backends("numpy", "cupy")

FLOATS = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.5, 2.5, 0.1, -1 / 3, 1e308, 5e-324, 2.0**53]
INTEGERS = [0, 1, -1, 2, -2, 3, 7, -7, 256, 10**7, -(10**7) - 1]
_numbers = itertools.count()


def kernel_of(formula):
    """Compile `formula(xp, a, b)`, under a name of its own."""

    def function(a: Array, b: Array) -> Array:
        return formula(namespace(a), a, b)

    function.__qualname__ = f"formula_{next(_numbers)}"
    return compiled(function)


def assert_same_bits(found, expected, *, signed_zeros=True):
    found, expected = xpinv.to_numpy(found), xpinv.to_numpy(expected)
    assert_array_equal(found, expected, strict=True)
    if signed_zeros:
        assert_array_equal(np.signbit(found[found == 0]), np.signbit(expected[found == 0]))


@pytest.fixture
def compare(xp, both_ways):
    def compare(formula, a, b, **options):
        expected, found = both_ways(kernel_of(formula), xp.asarray(a), xp.asarray(b))
        assert_same_bits(found, expected, **options)

    return compare


def all_pairs(values):
    return np.array(list(itertools.product(values, values))).T


ON_FLOATS = {
    "arithmetic": lambda xp, a, b: xp.stack([a + b, a - b, a * b, a / b, -a, 1 / a, 2 - a, a * 1]),
    "zeros": lambda xp, a, b: xp.stack([a + 0.0, a + -0.0, a - 0.0, a * 0, a * -0.0, 0.0 - a]),
    "no contraction": lambda xp, a, b: xp.stack([a * b + a, a * 0.1 - b * b, (a + 0.1) + 0.2]),
    "no reciprocal": lambda xp, a, b: xp.stack([a / 3, a / 6, a / 0.1]),
    "functions": lambda xp, a, b: xp.stack([f(a) for f in (xp.abs, xp.sqrt, xp.floor, xp.ceil)]),
    "round": lambda xp, a, b: xp.round(a + b),
    "comparisons": lambda xp, a, b: xp.stack([a < b, a <= b, a > b, a >= b, a == b, a != b]),
    "logic": lambda xp, a, b: xp.stack([(a < 1) & (b > 0), (a < 1) | (b > 0), ~(a < b)]),
    "where": lambda xp, a, b: xp.stack([xp.where(a < b, a, b), xp.where(a > 0, np.nan, b)]),
    "limits": lambda xp, a, b: xp.stack([xp.maximum(a, 2.0), xp.minimum(a, -np.inf)]),
    "booleans as numbers": lambda xp, a, b: ops.cast(a < b, a) * b,
    "root": lambda xp, a, b: xp.stack([ops.root(a, 5), ops.whole_power(a, 3)]),
}


@pytest.mark.parametrize("formula", ON_FLOATS.values(), ids=ON_FLOATS)
def test_on_floats(compare, formula):
    compare(formula, *all_pairs(FLOATS))


def test_extremes_pass_on_nan(compare, xp):
    """The standard leaves the sign of max(0, -0) open. We follow NumPy on x86."""

    def formula(xp, a, b):
        return xp.stack([xp.maximum(a, b), xp.minimum(a, b), xp.maximum(a, 0.0)])

    is_x86 = platform.machine() == "x86_64" and isinstance(xp.asarray(np.ones(1)), np.ndarray)
    compare(formula, *all_pairs(FLOATS), signed_zeros=is_x86)


ON_INTEGERS = {
    "arithmetic": lambda xp, a, b: xp.stack([a + b, a - b, a * b, -a, a & 1, xp.minimum(a, b)]),
    "division": lambda xp, a, b: xp.stack([a // (2 * b + 1), a % (2 * b + 1), a // 16]),
    "no minus zero": lambda xp, a, b: xp.astype(xp.stack([a * b, -a, a // -3]), np.float64),
    "cut towards zero": lambda xp, a, b: xp.astype(xp.astype(a / 2.5, a.dtype), np.float64),
}


@pytest.mark.parametrize("formula", ON_INTEGERS.values(), ids=ON_INTEGERS)
def test_on_integers(compare, formula):
    compare(formula, *all_pairs(INTEGERS))


ALONG_AN_AXIS = {
    "extremes": lambda xp, a, b: xp.stack([xp.max(a, axis=0), xp.min(a, axis=0)]),
    "any and all": lambda xp, a, b: xp.stack([xp.any(a > 2, axis=0), xp.all(a != 1, axis=0)]),
    "counts": lambda xp, a, b: xp.count_nonzero(a > 0, axis=0) + xp.sum(b, axis=0, keepdims=True),
    "sort": lambda xp, a, b: xp.concat([sort_slots(a), ops.cast(sort_slots(b), a)]),
    "rearranging": lambda xp, a, b: pad(interleave(a, xp.flip(a, axis=0)), 1, 2, 7.0)[::3, :],
    "spelled-out sums": lambda xp, a, b: ops.running_sum_over_knots(a) + ops.sum_in_order(a),
    "sum in halves": lambda xp, a, b: ops.sum_in_halves(transpose(a)),
    "take": lambda xp, a, b: take_knots(xp.stack([a, xp.flip(a, axis=0)]), b),
    "assign": lambda xp, a, b: ops.add_to(a * 2, (slice(0, None, 2), ...), a[::2, :]),
}


@pytest.mark.parametrize("slots", [1, 6, pytest.param(29, marks=pytest.mark.slow_on("cupy"))])
@pytest.mark.parametrize("formula", ALONG_AN_AXIS.values(), ids=ALONG_AN_AXIS)
def test_along_an_axis(compare, rng, formula, slots):
    a = rng.normal(size=(slots, 67))
    a = np.where(rng.random(a.shape) < np.linspace(0, 1, 67), rng.choice(FLOATS, a.shape), a)
    compare(formula, a, rng.integers(slots, size=a.shape), signed_zeros=False)


@pytest.mark.backends("numpy")
def test_a_network_sorts_any_length(compare, rng):
    for slots in [*range(2, 20), 33, 100]:
        bits = rng.integers(2, size=(slots, 2000))  # What sorts all bits sorts anything.
        compare(lambda xp, a, b: sort_slots(a), bits, bits)


def test_running_sums_are_compiled_only_where_they_are_added_in_order(xp, both_ways, launches, rng):
    @compiled
    def sums(a: SampleArray) -> SampleArray:
        return ops.running_sum(ops.running_sum(a))

    a = xp.asarray(np.r_[rng.normal(size=(9, 13)), [FLOATS[::-1]], np.full((1, 13), -0.0)])
    if isinstance(a, np.ndarray):
        assert_same_bits(*both_ways(sums, a))
    else:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("XPINV_COMPILE", "1")
            assert sums(a).shape == (11, 15)
        assert not launches


def test_runs(compare, rng):
    edges = np.sort(np.r_[[[0] * 9], rng.integers(21, size=(6, 9)), [[20] * 9]], axis=0)
    compare(lambda xp, a, b: transpose(Runs(b, 20).spread(a)), rng.normal(size=(7, 9)), edges)


@compiled
def look_up(samples: SampleArray, table: SharedArray, index: Array, scale: float) -> Array:
    from_cells = take_knots(transpose(samples) * 2, index)
    return take_samples(samples, index) + scale * lookup(table, index) + from_cells


@pytest.mark.parametrize("rows", [1, 7, 8, 9, 70])
def test_any_number_of_rows_and_any_layout(xp, both_ways, rng, rows):
    samples = xp.asarray(rng.normal(size=(5, 2 * rows, 2))).transpose(2, 1, 0)[:, ::2, :]
    index = xp.asarray(rng.integers(5, size=(3, rows)))
    assert_same_bits(*both_ways(look_up, samples, xp.asarray(rng.normal(size=5)), index, 0.3))


def test_no_index_leaves_its_table(xp, monkeypatch, rng):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    samples, table = xp.asarray(rng.normal(size=(2, 3, 5))), xp.asarray(rng.normal(size=5))
    wild = np.array([[-1, 5, 2**62], [-(2**63), 2**31, 2**32 + 1]])
    tame = look_up(samples, table, xp.asarray(np.clip(wild, 0, 4)), 0.3)
    assert_same_bits(look_up(samples, table, xp.asarray(wild), 0.3), tame)

    def at_floats(xp, a, b):
        return take_knots(a, xp.astype(b, np.int64))

    a = rng.normal(size=(4, 3))
    function = kernel_of(at_floats)
    function(xp.asarray(a), xp.asarray(np.zeros((1, 3))))  # A GPU checks it on this first call.
    found = function(xp.asarray(a), xp.asarray(np.array([[np.nan, np.inf, -np.inf]])))
    assert_same_bits(found, a[[[0, 3, 0]], [0, 1, 2]])


@pytest.mark.backends("numpy")
@pytest.mark.parametrize(
    "formula",
    [
        lambda xp, a, b: a**0.3,
        lambda xp, a, b: a @ b,
        lambda xp, a, b: xp.sum(a, axis=0),
        lambda xp, a, b: a % 1,
        lambda xp, a, b: xp.astype(a, xp.float32),
        lambda xp, a, b: a if xp.any(a > 0, axis=0) else b,
    ],
)
def test_what_cannot_be_reproduced_cannot_be_traced(xp, monkeypatch, formula):
    monkeypatch.setenv("XPINV_COMPILE", "1")
    with pytest.raises(TypeError):
        kernel_of(formula)(np.ones((3, 3)), np.ones((3, 3)))
