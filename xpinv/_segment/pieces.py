"""The least-squares line at given knots.

On a piece the line is u = (1 - z) vⱼ + z vⱼ₊₁. So the piece's squared error is Σ w y² plus

    α vⱼ² + 2β vⱼ vⱼ₊₁ + γ vⱼ₊₁² - 2 (a vⱼ + b vⱼ₊₁),

    α = Σ w (1 - z)²,   β = Σ w (1 - z) z,   γ = Σ w z²,   a = Σ w y (1 - z),   b = Σ w y z.

The damping δ (vⱼ₊₁ - vⱼ)² of `samples.py` adds δ to α and γ, and takes it from β.

All pieces together give tridiagonal normal equations. Every sum is taken in the piece's own z, so a
short piece far along a long signal keeps its digits.
"""

from typing import NamedTuple

from .._arrays.banded import solve_banded
from .._arrays.namespaces import namespace
from .._arrays.ops import divide_or_zero, dot
from .._arrays.runs import Runs
from .._arrays.selection import count_below
from .._arrays.slicing import differences, pad, unstack
from .._arrays.types import Array
from .samples import Samples


class Moments(NamedTuple):
    """Sums over some samples."""

    w: Array  # Σ w
    wz: Array  # Σ w z
    wzz: Array  # Σ w z²
    wy: Array  # Σ w y
    wyz: Array  # Σ w y z


class Equations(NamedTuple):
    """What each piece adds to the normal equations."""

    start: Array  # α
    coupling: Array  # β
    end: Array  # γ
    start_side: Array  # a
    end_side: Array  # b

    @classmethod
    def of(cls, moments: Moments, damping: Array) -> "Equations":
        """Return the equations of pieces with these moments."""
        end = moments.wzz + damping
        coupling = moments.wz - end
        start = moments.w - moments.wz - coupling
        return cls(start, coupling, end, moments.wy - moments.wyz, moments.wyz)

    def backwards(self) -> "Equations":
        """Return the equations with the start and the end of each piece exchanged."""
        return Equations(self.end, self.coupling, self.start, self.end_side, self.start_side)


class Side(NamedTuple):
    """The least error of all pieces on one side of a knot, for the value v there.

    It is Σ w y² + S v² - 2 r v - g.
    """

    diagonal: Array  # S, the Schur complement
    right_side: Array  # r
    explained: Array  # g

    def across(self, piece: Equations) -> "Side":
        """Add a piece that starts at this knot, and eliminate v. Return the side of its end."""
        pivot = self.diagonal + piece.start
        right_side = self.right_side + piece.start_side
        value = right_side / pivot
        return Side(
            diagonal=piece.end - piece.coupling * piece.coupling / pivot,
            right_side=piece.end_side - piece.coupling * value,
            explained=self.explained + right_side * value,
        )


class Line(NamedTuple):
    """A broken line for each row."""

    knots: Array  # (k + 2, batch)
    values: Array  # (k + 2, batch)
    error: Array  # (batch,) Σ w (y - u)²

    @classmethod
    def joined(cls, lines: "list[Line]") -> "Line":
        """Return all `lines` as one, for more repeats of the same rows."""
        xp = namespace(lines[0].knots)
        return cls(*(xp.concat(arrays, axis=-1) for arrays in zip(*lines, strict=True)))


class Pieces:
    """The samples, divided among the pieces between some `knots`."""

    def __init__(self, samples: Samples, knots: Array) -> None:
        self.samples = samples
        self.knots = knots
        self._runs = Runs(edges_of(samples, knots), samples.n)
        inverse_length = divide_or_zero(1.0, differences(knots))
        self._z = (samples.x - self._runs.spread(knots[:-1, :])) * self._runs.spread(inverse_length)
        self.moments = Moments(*unstack(self._runs.sums(terms_of_moments(samples, self._z))))
        self.equations = Equations.of(self.moments, samples.damping)

    def solve(self, right_sides: Array) -> Array:
        """Solve the normal equations for `right_sides` (sides, k + 2, batch)."""
        equations = self.equations
        diagonal = at_knots(equations.start, equations.end)
        rows = namespace(diagonal).stack([diagonal, pad(equations.coupling, 0, 1)])
        solution, _ = solve_banded(rows, right_sides)
        return solution

    def best_values(self) -> Array:
        """Return the least-squares values (k + 2, batch)."""
        right_side = at_knots(self.equations.start_side, self.equations.end_side)
        return self.solve(right_side[None, ...])[0, ...]

    def exact_values(self) -> Array:
        """Do as `best_values`, with a second solve that takes back the pull of the damping."""
        values = self.best_values()
        return values + self.solve(at_knots(*unmet(self.moments, values))[None, ...])[0, ...]

    def residuals(self, values: Array) -> Array:
        """Return y - u (batch, n) for the line with these `values`."""
        residuals = self.samples.y - self._runs.spread(values[:-1, :])
        residuals -= self._z * self._runs.spread(differences(values))
        return residuals

    def line(self, values: Array) -> Line:
        """Return the line with these `values`, and its error."""
        residuals = self.residuals(values)
        return Line(self.knots, values, dot(self.samples.w * residuals, residuals))


def edges_of(samples: Samples, knots: Array) -> Array:
    """Return the first sample of each piece, and then n: (k + 2, batch)."""
    return edges_at(samples.x, knots[1:-1, :])


def edges_at(x: Array, breaks: Array) -> Array:
    """Do the same for any ascending positions, and the `breaks` without the ends."""
    return pad(pad(count_below(x, breaks), 1, 0, 0), 0, 1, x.shape[0])


def terms_of_moments(samples: Samples, z: Array) -> list[Array]:
    """Return what each sample (batch, n) adds to the five `Moments`."""
    wz = samples.w * z
    return [samples.w, wz, wz * z, samples.w * samples.y, wz * samples.y]


def unmet(moments: Moments, values: Array) -> tuple[Array, Array]:
    """Return a and b of each piece for the residuals y - u in place of y."""
    start = values[:-1, :]
    rise = differences(values)
    total = moments.wy - start * moments.w - rise * moments.wz
    at_the_end = moments.wyz - start * moments.wz - rise * moments.wzz
    return total - at_the_end, at_the_end


def at_knots(at_starts: Array, at_ends: Array) -> Array:
    """Add up what the two pieces beside each knot give to it."""
    return pad(at_starts, 0, 1) + pad(at_ends, 1, 0)


def slopes_of(knots: Array, values: Array) -> Array:
    """Return the slope of each piece. An unused one has 0."""
    return divide_or_zero(differences(values), differences(knots))
