"""The best values for given knots."""

from .._arrays.namespaces import namespace
from .._arrays.ops import cast
from .._arrays.types import Array
from .arch import Arch, solve_with_arch
from .mesh import Mesh
from .moments import local_coordinate, needs_compensation, segment_moments
from .normal_equations import NormalEquations
from .spline import Fit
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
    if mesh.space.x is not None or mesh.space.free:  # No formula gives G.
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


def mean_without_knots(fit: Fit, n_knots: Array, signals: Array) -> Fit:
    """Make the rows without knots constant. A mesh gives each such row a knot, and so an arch."""
    xp = namespace(signals)
    has_knots = n_knots > 0
    values = xp.where(has_knots, fit.values, xp.mean(signals, axis=-1)[:, None, :])
    return Fit(fit.knots, n_knots, values, fit.source * cast(has_knots, signals))
