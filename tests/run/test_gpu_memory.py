"""The memory that a call takes on a GPU, measured on the simulated one."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._result import evaluation
from xpinv._run import blocks, footprints

from .. import graphs, reference

pytestmark = pytest.mark.backends("cupy")
slow = partial(pytest.param, marks=pytest.mark.slow_on("cupy"))
fast = partial(xpinv.approximate, effort="fast")

CUBIC, RING = {"operator": "biharmonic"}, {"boundary": "periodic"}
MODELS = [
    pytest.param({}, id="line"),
    slow(RING, id="periodic line"),
    slow(CUBIC, id="cubic"),
    slow(CUBIC | RING, id="periodic cubic"),
]
# Many samples to a knot, and few: each part of an estimate leads once.
SHAPES = [pytest.param(96, 16, id="dense"), slow(2048, 4, id="sparse")]


def walks(batch, n, gaps=False):
    signals = np.random.default_rng(2).normal(size=(batch, n)).cumsum(1)
    signals[:, 5] = np.nan if gaps else signals[:, 5]
    return signals


@pytest.fixture
def check(xp, simulator, monkeypatch):
    """Hold the estimate that a call sizes its blocks by to what the call takes."""

    def check(call, signals, *, least=0.25, fixed_bytes=0):
        estimates, rows_at_a_time = [], blocks.rows_at_a_time
        monkeypatch.setattr(
            blocks, "rows_at_a_time", lambda *a: estimates.append(a[1]) or rows_at_a_time(*a)
        )
        on_the_card = xp.asarray(signals)
        peak = simulator.measure(lambda: call(on_the_card)).peak_bytes
        estimate = len(signals) * estimates[0]
        assert least * estimate <= peak <= estimate + fixed_bytes

    return check


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("n", "knots"), SHAPES)
def test_a_budget(check, model, n, knots):
    check(partial(fast, n_knots=knots, **model), walks(16, n, gaps=True))


@pytest.mark.parametrize(("n", "knots"), [(96, 16), (256, 13), (4096, 4)])
@pytest.mark.parametrize("effort", ["fast", slow("best")])
def test_a_plain_broken_line(check, monkeypatch, n, knots, effort):
    # Only NumPy's blocks are sized for signals without gaps.
    monkeypatch.setattr(footprints, "expects_gaps", lambda problem: False)
    check(partial(xpinv.approximate, n_knots=knots, effort=effort), walks(32, n))


@pytest.mark.parametrize(
    "options",
    [
        {"x": np.arange(96.0) ** 2, "weights": np.arange(96.0), "channel_axis": 1},
        slow({"effort": "normal", "channel_axis": 1}),
        slow({"effort": "best", "channel_axis": 1}),
        slow({"effort": "normal", "channel_axis": 1, **CUBIC}),
    ],
)
def test_positions_weights_and_channels(check, options):
    check(partial(fast, n_knots=9, **options), walks(24, 96, gaps=True).reshape(8, 3, 96))


@pytest.mark.parametrize("model", MODELS)
def test_an_error_curve(check, model):
    check(
        partial(xpinv.error_curve, max_knots=9, effort="fast", **model),
        walks(16, 96, gaps=True),
        least=0.1,
    )


@pytest.mark.parametrize("n_breaks", [2, slow(None)])
def test_trend_breaks_fit_a_small_card(xp, simulator, n_breaks):
    signals = walks(24, 60, gaps=True)
    call = partial(xpinv.segment, n_breaks=n_breaks, effort="fast")
    on_the_card = xp.asarray(signals)
    needed = simulator.measure(lambda: call(on_the_card)).peak_bytes
    with simulator.small_card(needed // 2):
        fit = call(on_the_card)
    assert_allclose(xp.host(fit.rmse), call(signals).rmse)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "goal", [{"rmse": 0.01}, {"max_error": 0.01}, slow({"rmse": 0.01, "max_error": 0.03})]
)
def test_a_target_on_noise(check, rng, model, goal):
    signals = rng.normal(size=(16, 64))
    signals[:, 5] = np.nan
    check(partial(fast, **goal, **model), signals)


@pytest.mark.slow_on("cupy")
@pytest.mark.parametrize("target", ["rmse", "max_error"])
def test_a_target_with_a_budget(check, rng, target):
    check(partial(fast, n_knots=4, **{target: 0.01}), rng.normal(size=(8, 1024)), least=0.08)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("batch", "n", "knots", "extra"), [(256, 256, 13, 0), slow(32, 96, 24, 4), slow(16, 4096, 4, 0)]
)
def test_omp(check, model, batch, n, knots, extra):
    table = 16 * n * n if batch * (knots + extra) > 2 * n else 0
    shared = 8 * 3 * 32 * 3 * n  # The short windows of the kernel, and their indices.
    call = partial(xpinv.omp, n_knots=knots, extra_steps=extra, **model)
    check(call, walks(batch, n), fixed_bytes=table + shared)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("n", "goal"), [(256, {"n_knots": 6}), slow(96, {"n_knots": 24}), slow(32, {"rmse": 1e-3})]
)
def test_omp_by_the_rule_error(check, model, n, goal):
    check(partial(xpinv.omp, rule="error", **goal, **model), walks(16, n), least=0.1)


@pytest.mark.parametrize(
    "call",
    [
        partial(xpinv.inpaint, known=np.arange(64) % 2 == 0),
        slow(partial(xpinv.fit_values, knots=np.arange(0, 64, 2))),
        slow(partial(xpinv.omp, n_knots=3, rule="error")),
    ],
)
def test_a_sparse_matrix(check, call):
    check(partial(call, operator=graphs.random(64)), walks(64, 64), least=0.1)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("n", "knots"), SHAPES)
def test_given_knots_and_gaps(check, model, n, knots):
    signals = walks(32, n, gaps=True)
    check(partial(xpinv.fit_values, knots=5 * np.arange(knots), **model), signals)
    check(partial(xpinv.inpaint, **model), signals)


def test_a_matrix(check, rng):
    graph, signals = reference.graph_laplacian(rng, 32), walks(512, 32)
    check(partial(xpinv.omp, n_knots=12, extra_steps=2, operator=graph), signals)
    check(partial(xpinv.inpaint, known=signals > 0, operator=graph), signals)
    check(partial(xpinv.inpaint, known=signals[0] > signals[0, 0], operator=graph), signals)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("n", "knots"), SHAPES)
def test_evaluation(xp, simulator, model, n, knots):
    fit = xpinv.fit_values(xp.asarray(walks(32, n)), 5 * np.arange(knots), **model)
    estimate = 32 * evaluation.row_bytes(1, n, knots, fit._model.space.degree)
    for member in (fit.reconstruct, partial(fit, np.arange(n) + 0.5)):
        assert 0.25 <= simulator.measure(member).peak_bytes / estimate <= 1


CALLS = {
    "approximate": lambda s, **options: fast(s, 3, **options).reconstruct(),
    "omp": lambda s, **options: xpinv.omp(s, 3, **options).reconstruct(),
    "fit_values": lambda s, **options: xpinv.fit_values(s, [0, 9, 99], **options).reconstruct(),
    "inpaint": lambda s, **options: xpinv.inpaint(s, np.arange(2048) % 9 == 0, **options),
}


@pytest.mark.parametrize("name", [slow("approximate"), slow("omp"), slow("fit_values"), "inpaint"])
def test_a_file_of_ten_times_the_card(simulator, name):
    import cupy

    np.save("signals.npy", walks(600, 2048))
    signals = np.load("signals.npy", mmap_mode="r")
    with simulator.small_card(signals.nbytes / 10):
        with pytest.raises(MemoryError):
            cupy.empty(signals.nbytes // 8, "b")
        found = CALLS[name](signals, backend="cupy")
    assert_allclose(found, CALLS[name](signals), atol=1e-8)


@pytest.mark.parametrize("search", [xpinv.omp, fast])
def test_the_pools_limit_is_kept(xp, simulator, monkeypatch, search):
    import cupy

    host, failures = walks(256, 256), []
    halve = blocks.retry_in_halves
    monkeypatch.setattr(
        blocks, "retry_in_halves", lambda work, rows: halve(noting(work, failures), rows)
    )
    with xp.device:
        signals, pool = xp.asarray(host), cupy.get_default_memory_pool()
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes() + 8 * host.nbytes)
        try:
            fit = search(signals, 4)
        finally:
            pool.set_limit(0)
    assert not failures
    assert_array_equal(xp.host(fit.knots), search(host, 4).knots)


def noting(work, failures):
    def attempt(rows):
        try:
            return work(rows)
        except MemoryError:
            failures.append(rows)
            raise

    return attempt


def test_a_block_that_fails_all_the_same_is_halved(xp, simulator, monkeypatch):
    host = walks(64, 256)
    signals = xp.asarray(host)
    monkeypatch.setattr(footprints, "pursuit", lambda *args: footprints.Footprint(1, 1))
    monkeypatch.setattr(evaluation, "row_bytes", lambda *args: 1)
    with simulator.small_card(4 * host.nbytes):
        found = xp.host(xpinv.omp(signals, 5).reconstruct())
    assert_allclose(found, xpinv.omp(host, 5).reconstruct(), atol=1e-9)
