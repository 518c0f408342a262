"""What would make a GPU slow or wrong, caught without one."""

import ast

import numpy as np
import pytest

import xpinv
from xpinv._search import target_bound, target_rmse

from .test_package import SOURCES

# Each of these waits for the GPU, loops over the batch, or differs from NumPy there.
TRAPS = {
    *("clip", "qr", "cholesky", "fftfreq", "rfftfreq", "nonzero", "repeat", "vecdot"),
    *("take_along_axis", "unique_values", "bincount", "solve", "sort", "searchsorted"),
}
NUMERICAL = [path for path in SOURCES if path.parent.name in ("_operators", "_splines", "_search")]
BACK_ENDS = {"numpy", "scipy", "cupy", "torch", "jax", "dask", "array_api_compat"}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_only_the_array_layer_touches_cupys_traps():
    found = [
        f"{path.name}:{node.lineno} {ast.unparse(node)}"
        for path in SOURCES
        if path.parent.name not in ("_arrays", "_cli", "tables")
        for node in nodes(path)
        if isinstance(node, ast.Attribute) and node.attr in TRAPS
        if ast.unparse(node.value).endswith(("xp", "linalg", "fft", ")"))
        and "np." not in ast.unparse(node)
    ]
    assert not found


def test_new_arrays_name_their_device():
    makers = {"arange", "asarray", "empty", "eye", "full", "linspace", "ones", "zeros"}
    for path in NUMERICAL:
        for node in nodes(path):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in makers:
                assert "device" in {k.arg for k in node.keywords}, f"{path.name}:{node.lineno}"


def test_numerical_code_names_no_back_end():
    for path in NUMERICAL:
        if path.name != "linear_maps.py":  # It holds `to_scipy`.
            imports = (
                ast.unparse(n) for n in nodes(path) if isinstance(n, ast.Import | ast.ImportFrom)
            )
            assert not {line.split()[1].split(".")[0] for line in imports} & BACK_ENDS, path.name


@pytest.fixture
def count():
    pytest.importorskip("torch")
    from bench.counting import count

    return count


def walks(batch, n):
    return np.random.default_rng(1).normal(size=(batch, n)).cumsum(1)


@pytest.mark.parametrize(
    ("search", "options", "operations", "megabytes"),
    [
        (xpinv.omp, {}, 1000, 1.0),
        (xpinv.approximate, {"effort": "fast"}, 5800, 2.2),
        (xpinv.approximate, {"effort": "normal"}, 22300, 6.7),
        (xpinv.approximate, {"effort": "best"}, 113000, 33.0),
    ],
)
def test_costs_at_256_samples_and_13_knots(count, search, options, operations, megabytes):
    small, large = (count(search, walks(batch, 256), 13, **options) for batch in (2, 200))
    assert small.operations == large.operations <= operations
    assert large.bytes / 200 <= megabytes * 1e6
    assert large.waits <= 2


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_ten_times_the_knots_or_the_length_is_at_most_twice_the_operations(count, operator):
    def operations(n, knots):
        return count(
            xpinv.approximate, walks(2, n), knots, operator=operator, effort="fast"
        ).operations

    base = operations(1000, 13)
    assert max(operations(1000, 130), operations(10_000, 13)) <= 2 * base
    assert base <= 2 * operations(100, 13)


def test_at_most_three_waits_with_gaps_or_weights(count):
    signals = walks(4, 100)
    signals[1, 10] = np.nan
    assert count(xpinv.approximate, signals, 13, effort="fast").waits <= 3
    assert count(xpinv.approximate, signals, 13, effort="fast", weights=[1, 2] * 50).waits <= 3


@pytest.mark.parametrize("target", ["rmse", "max_error"])
def test_a_target_adds_one_wait_per_round(count, monkeypatch, target):
    rounds = []
    for owner, name in [
        (target_rmse.seeds, "strongest"),
        (target_rmse._Search, "relax"),
        (target_bound.BoundSearch, "_fitted"),
    ]:
        step = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, step=step, **k: rounds.append(1) or step(*a, **k)
        )
    assert (
        count(xpinv.approximate, walks(30, 300), effort="fast", **{target: 1}).waits
        <= 3 + len(rounds) + 2
    )


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
def test_no_value_is_read_and_nothing_lands_on_another_device(operator):
    signals = pytest.importorskip("torch").empty(1000, 64, device="meta")
    for result in (
        xpinv.approximate(signals, 2, operator=operator, effort="fast").reconstruct(),
        xpinv.omp(signals, 2, operator=operator, extra_steps=1).coefficients,
        xpinv.fit_values(signals, [0, 5], operator=operator)([0.5]),
        xpinv.inpaint(signals, operator=operator),
    ):
        assert result.is_meta
