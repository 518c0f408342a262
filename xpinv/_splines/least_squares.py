"""The best values for given knots."""

from .._arrays.gathers import take_samples
from .._arrays.ops import cast, sum_over_knots
from .._arrays.types import Array
from .arch import Arch, parabola_energy, solve_with_arch
from .mesh import Mesh
from .moments import local_coordinate, needs_compensation, segment_moments
from .normal_equations import NormalEquations
from .spline import Fit, hat_areas, hat_gram, parabola_right_side, slope_jumps
from .weighted import weighted_least_squares


def least_squares(
    mesh: Mesh,
    signals: Array,
    weights: Array | None = None,
    *,
    constrained: bool = True,
    in_gaps: bool = False,
) -> Fit:
    """Return the spline u with the least Σ w (u - f)², for f and w (channels, batch, n).

    A fit that is not `constrained` to Σg = 0 takes the arch as well. It needs evenly spaced samples
    and no weights. `in_gaps` tells that knots may lie in gaps, as they always may if channels
    share them.
    """
    if weights is not None:
        has_channels = signals.shape[0] > 1
        return weighted_least_squares(mesh, signals, weights, damped=in_gaps or has_channels)
    if mesh.space.x is not None:
        return weighted_least_squares(mesh, signals, mesh.xp.ones_like(signals), damped=False)
    return _unweighted(mesh, signals, constrained)


def _unweighted(mesh: Mesh, signals: Array, constrained: bool) -> Fit:
    """Fit evenly spaced samples of equal weight, for which G comes from a formula."""
    degree = mesh.space.degree
    highest_power = degree if constrained else degree + 1  # The arch has one degree more.
    compensated = needs_compensation(mesh.space.n, signals)
    runs = mesh.runs
    moments = segment_moments(
        runs, signals, local_coordinate(mesh, runs), highest_power + 1, compensated=compensated
    )
    equations = NormalEquations(mesh)
    right_side = equations.right_side(moments)
    if constrained:
        solution, _ = mesh.solve(equations.gram, right_side)
        source = mesh.xp.zeros_like(solution[:, :1, :])
    else:
        arch = Arch(equations)
        solution, multiple = solve_with_arch(
            mesh, equations.gram, right_side, arch.product(moments), (arch.right_side, arch.energy)
        )
        source = multiple * arch.source
    # The arch is 0 at the knots, so it adds nothing to the values.
    return Fit(mesh.knots, mesh.n_knots, equations.basis.values(solution), source)


def broken_line_from_correlations(mesh: Mesh, potential: Array, *, constrained: bool) -> Fit:
    """Return the closest linear spline to a signal f of mean 0, from L⁺f (batch, n) alone.

    For such an f and any φ = mean + L⁺g,

        ⟨f, φ⟩ = ⟨L⁺f, Lφ⟩ = ⟨L⁺f, g⟩.

    The g of a hat or of the arch is 0 off the knots, so no other sample is visited. The price is
    a rounding error of about n² ε.
    """
    at_knots = take_samples(potential, mesh.knots)[None, ...]
    gram = hat_gram(mesh)
    right_side = slope_jumps(mesh, at_knots)
    if constrained:
        values, _ = mesh.solve(gram, right_side)
        return Fit(mesh.knots, mesh.n_knots, values, mesh.xp.zeros_like(values[:, :1, :]))

    # With a source of 1, the arch is the parabola, and its g is the area of each hat.
    product = sum_over_knots(at_knots * hat_areas(mesh) * cast(mesh.in_use, at_knots))[..., None, :]
    arch = (parabola_right_side(mesh)[None, ...], parabola_energy(mesh))
    values, source = solve_with_arch(mesh, gram, right_side, product, arch)
    return Fit(mesh.knots, mesh.n_knots, values, source)
