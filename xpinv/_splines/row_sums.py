"""The moments of any prefix of a segment, from running sums that are made once for a short row.

They are the sums of w f vᵖ and w vᵖ, where v is the distance from the row's centre. A segment's own
z = scale v + offset follows by the binomial theorem, so no round has to visit the samples. The
price is cancellation: in the z of a segment of one step, the other samples lie as far out as n.
"""

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import epsilon, whole_power
from .._arrays.types import Array, Operand, SampleArray
from .mesh import Mesh
from .moments import running_moments
from .prefixes import change_variable
from .space import Space

# The moments of the shortest segment must keep five digits. In float64 that allows 460 samples for
# a cubic. `_search/scorer_choice.py` also asks of each row whether it can spare the rest.
_MOST_ERROR = 1e-5
# Beyond this length, bins keep more digits and cost little more.
_LONGEST = 2047


class RowSums:
    """The running sums of w f = `signals` (channels, batch, n) and of `weights` (batch, n)."""

    sums: list[list[SampleArray]]  # For w f and then for w, by power: (..., batch, n + 1).

    def __init__(self, space: Space, signals: Array, weights: Array | None) -> None:
        v = space.sample_positions(signals) - space.n // 2
        series = [(signals, space.degree + 1)]
        if weights is not None:
            series.append((weights, 2 * space.degree + 1))
        self.sums = [
            [parts[0] for parts in running_moments(samples, v, count, compensated=False)]
            for samples, count in series
        ]

    @staticmethod
    def rounding(space: Space, signals: Array, *, weighted: bool) -> float:
        """Return nᵖ⁺¹ ε for the highest power p: the error in the moments of a one-step segment."""
        highest_power = 2 * space.degree if weighted else space.degree
        return space.n ** (highest_power + 1) * epsilon(signals)

    @staticmethod
    def are_suited(space: Space, signals: Array) -> bool:
        """Whether the samples are evenly spaced, and few enough for a row without weights."""
        if space.x is not None or space.n > _LONGEST:
            return False
        return RowSums.rounding(space, signals, weighted=False) < _MOST_ERROR


class RowPrefixes:
    """`Sums` from `RowSums`."""

    def __init__(self, mesh: Mesh, row_sums: RowSums) -> None:
        n = mesh.space.n
        self._sums = row_sums.sums
        self._scale = 2 / mesh.lengths
        self._offset = (n // 2 - mesh.middles) * self._scale
        self.weighted = len(self._sums) > 1

        self.rounding: Operand = 0.0
        if self.weighted:  # A sum of vᵖ reaches n (n / 2)ᵖ / (p + 1), and z magnifies it.
            farthest = namespace(self._scale).maximum(n / 2 * self._scale, 1.0)
            self.rounding = n * whole_power(farthest, 2 * mesh.space.degree)

    def before(self, index: Array) -> list[list[Array]]:
        """See `Sums.before`."""
        moments = []
        for sums in self._sums:
            moments_of_v = [take_samples(by_power, index) for by_power in sums]
            moments += change_variable(moments_of_v, self._scale, self._offset)
        return [[moment] for moment in moments]
