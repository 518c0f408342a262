"""The simulator itself: CuPy on it gives what NumPy gives, and fails where a GPU would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = [pytest.mark.backends("cupy"), pytest.mark.usefixtures("simulator")]


def positive_definite(xp, x):
    return x[..., :5] @ x[..., :5].swapaxes(-1, -2) + xp.eye(6, dtype=x.dtype)


OPERATIONS = {
    "arithmetic": lambda xp, x: xp.where(x > 0, xp.sqrt(abs(x)), xp.sin(x) / 3 - x[:, :1]),
    "sums": lambda xp, x: x.sum(axis=1) + x.mean(axis=(0, 1)) + x.sum(),
    "extremes": lambda xp, x: x.argmax(axis=-1) + x.min(axis=-1),
    "scans": lambda xp, x: x.cumsum(axis=-1) + x.cumsum(axis=0) + x.cumsum().reshape(x.shape),
    "sort": lambda xp, x: xp.sort(x, axis=1) + xp.argsort(x.round(), kind="stable"),
    "matmul": lambda xp, x: x[0] @ x[1].T + x @ x.swapaxes(1, 2) + x[0] @ x.swapaxes(1, 2),
    "solve": lambda xp, x: xp.linalg.solve(positive_definite(xp, x), x),
    "one solve": lambda xp, x: xp.linalg.solve(positive_definite(xp, x[0]), x[1]),
    "inv": lambda xp, x: sum(xp.linalg.inv(positive_definite(xp, y)) for y in (x, x[0])),
    "eigvalsh": lambda xp, x: sum(xp.linalg.eigvalsh(positive_definite(xp, y)) for y in (x, x[0])),
}


@pytest.fixture
def cupy(simulator):
    return pytest.importorskip("cupy")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_operations_equal_numpys(cupy, rng, operation, dtype):
    x = rng.normal(size=(4, 6, 701)).astype(dtype)
    expected = operation(np, x)
    tolerance = (1e-4 if dtype == "f4" else 1e-12) * abs(expected).max()
    found = operation(cupy, cupy.asarray(x)).get()
    assert_allclose(found, expected, rtol=0, atol=tolerance, strict=True)


def test_new_memory_is_garbage_and_runs_out(cupy, simulator):
    with simulator.small_card(1e7):
        assert np.isnan(cupy.empty(1 << 20).get()).all()
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty(cupy.cuda.Device().mem_info[1] + 1, "b")


def test_costs_are_counted(cupy, simulator):
    costs = simulator.measure(lambda: float((cupy.asarray(np.ones(1 << 17)) * 2).sum()))
    assert (costs.uploads, costs.launches, costs.waits) == (1, 2, 1)
    assert costs.peak_bytes == pytest.approx(2 << 20, rel=0.01)


def test_cards_cannot_read_each_other(cupy):
    with cupy.cuda.Device(1):
        x = cupy.arange(3.0) + 1
    assert (x.device.id, x.tolist()) == (1, [1, 2, 3])
    with pytest.raises(ValueError, match="different from the current device"):
        x + 1
