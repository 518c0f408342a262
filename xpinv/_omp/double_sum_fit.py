"""The best fit on given knots for the Laplace operator, from the double sums P = L⁺f alone.

For a signal f of mean 0, and any φ = mean + L⁺g,

    ⟨f, φ⟩ = ⟨L⁺f, Lφ⟩ = ⟨P, g⟩.

The g of a hat or of the parabola is 0 off the knots, so no other sample is visited. The price is a
rounding error of about n² ε.

`double_sums` (batch, m) is P, and may be padded. `knots` (slots, batch) ascend, and unused slots
hold n.
"""

from typing import NamedTuple

from .._arrays.banded import InverseBand
from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, sum_over_knots
from .._arrays.types import Array, SampleArray
from .._compile.kernels import compiled
from .._splines.arch import parabola_energy
from .._splines.mesh import Mesh
from .._splines.space import Space
from .._splines.spline import hat_areas, hat_gram, parabola_right_side, slope_jumps


class Projection(NamedTuple):
    """The best u = (a broken line) + source × (the parabola e) for the knots of a mesh."""

    mesh: Mesh
    double_sums: Array  # (k, batch) P at the knots
    values: Array  # (k, batch) u at the knots
    source: Array  # (batch,)
    constrained_values: Array  # (k, batch) u at the knots if the source has to be 0
    explained: Array  # (batch,) ‖u‖²
    explained_by_lines: Array  # (batch,) ‖u‖² if the source has to be 0
    inverse: InverseBand | None  # Z, the inverse of the hats' Gram matrix
    closest_line: Array  # (k, batch) y, the values of the broken line that is closest to e
    energy: Array  # (batch,) E, the squared distance of e from that line


@compiled
def explained(space: Space, double_sums: SampleArray, knots: Array) -> tuple[Array, Array]:
    """Return ‖u‖² (batch,) for the best fit u, without and with the constraint Σg = 0."""
    projection = project(space, double_sums, knots, invert=False)
    return projection.explained, projection.explained_by_lines


@compiled
def best_values(
    space: Space, double_sums: SampleArray, knots: Array, constrained: bool
) -> tuple[Array, Array, Array]:
    """Return the best fit's values (slots, batch) and source, and the unconstrained ‖u‖²."""
    projection = project(space, double_sums, knots, invert=False)
    if not constrained:
        return projection.values, projection.source, projection.explained
    no_source = namespace(knots).zeros_like(projection.source)
    return projection.constrained_values, no_source, projection.explained


def project(space: Space, double_sums: Array, knots: Array, *, invert: bool) -> Projection:
    """Solve the normal equations, as `solve_with_arch` does. With `invert`, find Z as well."""
    xp = namespace(knots)
    mesh = Mesh(space, knots, xp.count_nonzero(knots < space.n, axis=0), double_sums)
    at_knots = take_samples(double_sums, mesh.knots)
    f_with_hats = slope_jumps(mesh, at_knots)
    e_with_hats = parabola_right_side(mesh)
    f_with_e = sum_over_knots(at_knots * hat_areas(mesh) * cast(mesh.in_use, at_knots))

    right_sides = xp.stack([f_with_hats, e_with_hats])
    lines, inverse = mesh.solve(hat_gram(mesh), right_sides, invert=invert)
    line_of_f = lines[0, ...]
    line_of_e = lines[1, ...]
    energy = parabola_energy(mesh) - sum_over_knots(line_of_e * e_with_hats)
    left_for_e = f_with_e - sum_over_knots(line_of_f * e_with_hats)
    source = left_for_e / energy
    by_lines = sum_over_knots(line_of_f * f_with_hats)
    return Projection(
        mesh=mesh,
        double_sums=at_knots,
        values=line_of_f - source * line_of_e,
        source=source,
        constrained_values=line_of_f,
        explained=by_lines + source * left_for_e,
        explained_by_lines=by_lines,
        inverse=inverse,
        closest_line=line_of_e,
        energy=energy,
    )
