"""xpinv as a layer in torch: under autocast, `vmap`, `compile` and `export`."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv

from .. import graphs

torch = pytest.importorskip("torch")
pytestmark = [
    pytest.mark.backends("torch"),
    pytest.mark.filterwarnings("ignore::FutureWarning:(torch|copyreg).*"),
]

N = 12
KNOTS = [0, 4, 7, 11]
KNOWN = np.arange(N) % 3 != 1
X = np.cumsum(np.arange(N) % 3 + 1.0)
SPARSE = graphs.ring(N)
DENSE = SPARSE.toarray()
SPARSE_INVERSE = xpinv.pinv(SPARSE)


def all_of(fit):
    """Return one array that depends on what the fit of a batch (..., N) offers."""
    slopes = fit(fit.positions, derivative=1, per_signal=True)
    parts = [fit.reconstruct(), fit.values, slopes, fit([0.5, 3.25]), fit.coefficients]
    numbers = [fit.rmse, fit.mean, fit.psnr(), fit.integrate(1, 7.5)]
    return torch.cat([*parts, torch.stack(numbers, dim=-1)], dim=-1)


LAYERS = {
    "apply": lambda s: xpinv.pinv(xpinv.biharmonic(s.shape[-1], "periodic")).apply(s),
    "product": lambda s: s @ xpinv.laplace(N),
    "inpaint": lambda s: xpinv.inpaint(s, KNOWN),
    "inpaint by a mask of each row": lambda s: xpinv.inpaint(s, s > s.mean(-1, keepdim=True)),
    "cubic inpaint": lambda s: xpinv.inpaint(s, KNOWN, x=X, operator="biharmonic"),
    "inpaint on a graph": lambda s: xpinv.inpaint(s, KNOWN, operator=DENSE),
    "fit_values": lambda s: all_of(xpinv.fit_values(s, KNOTS)),
    "weighted fit_values": lambda s: xpinv.fit_values(s, KNOTS, weights=s * s, x=X).values,
    "psnr": lambda s: xpinv.psnr(s, s.flip(-1)),
    "sparse apply": lambda s: SPARSE_INVERSE.apply(s),
    "sparse inpaint": lambda s: xpinv.inpaint(s, KNOWN, operator=SPARSE),
    "sparse inpaint by row": lambda s: xpinv.inpaint(s, s > s[..., 1:2] - 0.1, operator=SPARSE),
    "approximate": lambda s: all_of(xpinv.approximate(s, 3, effort="fast")),
    "omp": lambda s: xpinv.omp(s, 3).reconstruct(),
    "omp on a graph": lambda s: xpinv.omp(s, 2, operator=DENSE).reconstruct(),
}
every_layer = pytest.mark.parametrize("layer", LAYERS.values(), ids=LAYERS)


class Module(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, signals):
        return self.function(signals)


@pytest.fixture(autouse=True)
def _fresh_compiler():
    torch.compiler.reset()


@pytest.fixture
def walks(xp, rng):
    return lambda *batch: xp.asarray(rng.normal(size=(*batch, N)).cumsum(-1))


def with_gradients(function, *inputs):
    """Return the result, and the gradients of the sum of its squares."""
    inputs = [tensor.detach().requires_grad_() for tensor in inputs]
    result = function(*inputs)
    return result, *torch.autograd.grad(result.square().sum(), inputs)


def assert_same_layer(ours, eager, *inputs):
    torch.testing.assert_close(with_gradients(ours, *inputs), with_gradients(eager, *inputs))


@every_layer
def test_one_graph_serves_every_batch_size(xp, walks, layer):
    compiled = torch.compile(layer, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_same_layer(compiled, layer, walks(3))
    with torch._dynamo.config.patch(error_on_recompile=True):
        assert_same_layer(compiled, layer, walks(5))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow_on("torch")] * (name == "weighted fit_values"))
        for name in LAYERS
    ],
)
def test_export_with_any_batch_size(xp, walks, name):
    layer = LAYERS[name]
    batch = {0: torch.export.Dim("batch")}
    program = torch.export.export(Module(layer), (walks(3),), dynamic_shapes=(batch,))
    signals = walks(5)
    torch.testing.assert_close(program.module()(signals), layer(signals))


@pytest.mark.parametrize("name", [name for name in LAYERS if not name.startswith("omp")])
def test_vmap_equals_the_batch(xp, walks, name):
    layer = LAYERS[name]
    assert_same_layer(torch.vmap(layer), layer, walks(2))


@every_layer
@pytest.mark.parametrize("half", ["bfloat16", "float16"])
def test_autocast_keeps_the_half_float(xp, walks, layer, half):
    signals = walks(2).to(getattr(torch, half))
    with torch.autocast(signals.device.type, signals.dtype):
        found = layer(signals)
    assert found.dtype == signals.dtype
    expected = layer(signals.double())
    tolerance = 8 * torch.finfo(found.dtype).eps * float(expected.abs().max())
    assert_allclose(xp.host(found), xp.host(expected), atol=tolerance)


def test_half_floats_are_widened_without_autocast(xp, walks):
    assert xpinv.inpaint(walks(2).bfloat16(), KNOWN).dtype == torch.float64


def test_errors_are_true_of_the_half_floats(xp, walks):
    signals = walks(4).bfloat16()
    with torch.autocast(signals.device.type, torch.bfloat16):
        fit = xpinv.approximate(signals, max_error=0.3, effort="fast")
    assert (fit.reconstruct().double() - signals.double()).abs().max() <= 0.3


def test_a_target_and_a_path_inside_a_graph(xp, walks):
    def layer(s):
        fit = xpinv.approximate(s, 6, rmse=0.5, effort="fast")
        return fit.values + fit.n_knots[:, None] + xpinv.omp_path(s, 6).picks

    assert_same_layer(torch.compile(layer, fullgraph=True, backend="aot_eager"), layer, walks(3))
    with pytest.raises(RuntimeError, match="Pass n_knots"):
        torch.compile(partial(xpinv.approximate, rmse=0.5), fullgraph=True)(walks(3))
    with pytest.raises(TypeError, match="on the whole batch"):
        torch.vmap(lambda s: xpinv.approximate(s, 6, rmse=0.5).values)(walks(3))


def test_the_gradient_does_not_search_again(xp, walks, monkeypatch):
    def layer(s):
        return xpinv.approximate(s, 3, effort="fast").values

    signals = walks(2).requires_grad_()
    values = torch.compile(layer, fullgraph=True, backend="aot_eager")(signals)
    monkeypatch.setattr("xpinv._api.approximate.find_knots", None)
    values.sum().backward()
    assert_allclose(xp.host(signals.grad.sum(-1)), 3)  # Shifting a signal shifts its three values.


@pytest.mark.parametrize(
    ("transform", "x"),
    [
        ("compile", X),
        ("compile", np.arange(N) / 2),
        pytest.param("export", X, marks=pytest.mark.slow_on("torch")),
        ("export", np.arange(N) / 2),
    ],
)
def test_learned_weights_and_positions(xp, walks, x, transform):
    class Layer(torch.nn.Module):
        def forward(self, signals, weights, x):
            filled = xpinv.inpaint(signals, KNOWN, x=x, operator="biharmonic")
            return filled + xpinv.fit_values(signals, KNOTS, x=x, weights=weights).reconstruct()

    inputs = walks(2), xp.asarray(np.arange(N) % 4 / 2), xp.asarray(x)
    if transform == "compile":
        ours = torch.compile(Layer(), fullgraph=True, backend="aot_eager")
    else:
        ours = torch.export.export(Layer(), tuple(t.clone().requires_grad_() for t in inputs))
        ours = ours.module()
    assert_same_layer(ours, Layer(), *inputs)


def test_a_row_without_samples_spoils_no_gradient(xp, walks):
    def layer(signals, x):
        return xpinv.fit_values(signals, KNOTS, x=x).reconstruct()[1:]

    signals = walks(3)
    signals[0] = np.nan
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    assert_same_layer(compiled, layer, signals, xp.asarray(X))
    fit = xpinv.fit_values(signals, KNOTS, x=xp.asarray(X).requires_grad_())
    assert fit.reconstruct()[0].isnan().all()
    assert fit.rmse[0].isnan()


def test_a_fit_leaves_and_enters_a_compiled_function(xp, walks):
    signals = walks(3)
    search = partial(xpinv.fit_values, knots=KNOTS, x=X, axis=0)
    fit = torch.compile(lambda s: search(s), fullgraph=True, backend="aot_eager")(signals.T)
    expected = search(xp.host(signals).T)
    assert repr(xpinv.to_numpy(fit)) == repr(expected)
    assert_allclose(xp.host(fit[1]([2.5, 9])), expected[1]([2.5, 9]))
    inside = torch.compile(lambda f, t: f(t), fullgraph=True, backend="aot_eager")
    assert_allclose(xp.host(inside(search(signals.T), xp.asarray([2.5, 9]))), expected([2.5, 9]))


def test_bad_values_raise_in_a_compiled_function_too(xp, walks):
    compiled = torch.compile(xpinv.inpaint, fullgraph=True, backend="aot_eager")
    with pytest.raises(ValueError, match=r"signals is inf at index \(0, 0\)"):
        compiled(walks(2).abs() / 0)


def test_numbers_among_the_arguments_may_change(xp, walks):
    def layer(s, n_knots, limit):
        return xpinv.omp(s, n_knots).integrate(limit, s.shape[-1] - 1)

    signals = walks(2)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    for numbers in [(2, 0.5), (3, 1.5)]:
        torch.testing.assert_close(compiled(signals, *numbers), layer(signals, *numbers))


def test_a_learned_x_gives_the_same_values_without_a_gradient(xp, walks):
    x = xp.asarray(np.arange(N) / 2).requires_grad_()
    layer = partial(xpinv.inpaint, walks(2), KNOWN, x=x, operator="biharmonic")
    in_training = layer()
    with torch.no_grad():
        torch.testing.assert_close(layer(), in_training)
        compiled = torch.compile(lambda: layer(), fullgraph=True, backend="aot_eager")
        torch.testing.assert_close(compiled(), in_training)


@pytest.mark.filterwarnings("ignore::UserWarning")  # torch's own, as it tries what follows.
def test_the_rest_of_a_fit_ends_the_graph(xp, walks):
    def layer(s):
        return xpinv.fit_values(s, KNOTS)[1].reconstruct()

    assert_same_layer(torch.compile(layer, backend="aot_eager"), layer, walks(2))


def test_numpy_input_stays_outside_the_graph(xp, walks):
    def layer(s):
        return s * float(xpinv.inpaint([0, np.nan, 4])[1])

    assert_same_layer(torch.compile(layer, backend="aot_eager"), lambda s: 2 * s, walks(2))


@pytest.mark.parametrize("operator", ["laplace", "biharmonic"])
@pytest.mark.parametrize("mapped", ["knots", "weights", "x", "known"])
def test_vmap_over_one_other_argument(xp, rng, walks, mapped, operator):
    signals = walks(2)
    choices = {
        "knots": [[0, 5, 11], [2, 2, 9]],
        "weights": rng.random((2, N)),
        "x": [X[::-1], np.arange(N) / 3],
        "known": [KNOWN, ~KNOWN],
    }

    def layer(choice):
        if mapped == "known":
            return xpinv.inpaint(signals, choice, operator=operator)
        keywords = {"knots": KNOTS, "operator": operator, mapped: choice}
        return xpinv.fit_values(signals, **keywords).reconstruct()

    each = xp.asarray(choices[mapped])
    torch.testing.assert_close(torch.vmap(layer)(each), torch.stack([layer(one) for one in each]))


def test_vmap_gives_a_fit_with_nan_for_a_bad_row(xp, walks):
    signals = walks(3)
    signals[1, 4] = np.inf
    fit = torch.vmap(partial(xpinv.fit_values, knots=KNOTS))(signals)
    assert_array_equal(xp.host(fit.converged), [True, False, True])
    assert fit.reconstruct()[1].isnan().all()
    torch.testing.assert_close(fit[2].values, xpinv.fit_values(signals[2], KNOTS).values)


def test_omp_says_that_it_cannot_be_mapped(xp, walks):
    with pytest.raises(TypeError, match="on the whole batch"):
        torch.vmap(LAYERS["omp"])(walks(2))


@pytest.mark.parametrize("name", ["cubic inpaint", "weighted fit_values", "sparse inpaint"])
def test_gradients_for_each_sample(xp, walks, name):
    signals, layer = walks(2), LAYERS[name]
    found = torch.vmap(torch.func.grad(lambda s: layer(s).square().sum()))(signals)
    torch.testing.assert_close(found, with_gradients(layer, signals)[1])


def test_vmap_inside_a_graph(xp, walks):
    layer = LAYERS["inpaint"]
    compiled = torch.compile(torch.vmap(layer), fullgraph=True, backend="aot_eager")
    assert_same_layer(compiled, layer, walks(3))


@pytest.mark.parametrize(
    "plain", ["cubic inpaint", pytest.param("fit_values", marks=pytest.mark.slow_on("torch"))]
)
def test_a_saved_program_runs_in_another_process(xp, walks, plain):
    """Only a search needs xpinv there."""
    signals = walks(2)
    for name in (plain, "approximate"):
        torch.export.save(torch.export.export(Module(LAYERS[name]), (signals,)), f"{name}.pt2")
        torch.save((signals, LAYERS[name](signals)), f"{name}.pt")
    code = """if True:
        import sys, torch
        def check(name):
            signals, expected = torch.load(name + ".pt")
            torch.testing.assert_close(torch.export.load(name + ".pt2").module()(signals), expected)
        check(sys.argv[1])
        assert "xpinv" not in sys.modules
        import xpinv.torch
        check("approximate")
    """
    subprocess.run([sys.executable, "-c", code, plain], check=True)


def test_mixed_precision_trains_through_the_default_compiler(xp):
    torch.manual_seed(0)
    fill = Module(lambda s: xpinv.inpaint(s, KNOWN))
    model = torch.nn.Sequential(torch.nn.Linear(4, N), fill, torch.nn.Linear(N, 1))
    inputs = torch.randn(32, 4)
    targets = inputs @ torch.tensor([[1.0], [-2], [0.5], [0]])  # The least loss is 0.
    optimiser = torch.optim.Adam(model.parameters(), lr=0.03)
    compiled = torch.compile(model, fullgraph=True)
    for _ in range(200):
        with torch.autocast("cpu", torch.bfloat16):
            loss = torch.nn.functional.mse_loss(compiled(inputs), targets)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    assert loss < 1e-3 * targets.var()


def test_training_finds_the_best_values_and_the_true_position(xp, rng):
    """Inpainting from learned values has the optimum of least squares, and x that of the data."""
    target = rng.normal(size=N).cumsum()
    values = xp.asarray(np.zeros(N)).requires_grad_()
    position = xp.asarray(2.0).requires_grad_()  # It starts where x is even.
    line = xp.asarray([0, np.nan, np.nan, np.nan, 8])
    optimiser = torch.optim.LBFGS([values, position], max_iter=100, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        x = torch.cat([xp.asarray([0.0, 1]), position[None], xp.asarray([3.0, 4])])
        total = (xpinv.inpaint(values, KNOWN) - xp.asarray(target)).square().mean()
        total = total + (xpinv.inpaint(line, x=x)[2] - 5).square() / 10
        total.backward()
        return total

    optimiser.step(loss)
    hats = np.array([np.interp(range(N), np.flatnonzero(KNOWN), e) for e in np.eye(KNOWN.sum())])
    assert_allclose(xp.host(values)[KNOWN], np.linalg.lstsq(hats.T, target)[0], atol=1e-3)
    assert_allclose(xp.host(position), 2.5, atol=1e-3)
