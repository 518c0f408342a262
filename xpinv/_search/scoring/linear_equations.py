"""The normal equations of a plain broken line, without a visit to the samples.

The B-splines are hats, and those of the first and the last knot stay at 1 up to the boundary. A
sample on a knot counts half for each of its two segments. Then a segment of length h between two
knots adds to the Gram matrix G of its two hats

    [α  β]          α = h/3 + 1/(6h),
    [β  α],         β = h/6 - 1/(6h).

For b, let f have the mean 0, and let F(i) = Σ (i - j) f(j) over j < i be its double running sum.
Then ΔF = f, so F is the paper's L⁺f up to a constant, and ⟨f, hat⟩ = ⟨F, Δhat⟩. Only three entries
of Δhat are not 0. They give the slope of F over the hat's right segment minus that over its left:

    b = s(right segment) - s(left segment),   s = (F(right knot) - F(left knot)) / h.

So we book s to a segment's left knot and -s to its right one.

An *outer* segment ends at a boundary. That endpoint is given as -1 or n, the first place past the
samples, so that h - 1/2 counts them. Its one hat is 1 on all of them: α = h - 1/2 and β = s = 0.
With free ends, the samples stop at the outer knots, so that α = 1/2.
"""

from typing import NamedTuple

from ..._arrays.namespaces import namespace
from ..._arrays.ops import add_all, cast, clamp
from ..._arrays.slicing import differences, pad
from ..._arrays.types import Array
from .double_sums import DoubleSums


class Endpoints(NamedTuple):
    """Ends of segments, each a knot or a boundary. The arrays end in (endpoints, batch)."""

    position: Array  # as floats; -1 and n stand for the boundaries, as in `Sites.endpoints`
    is_knot: Array  # 1.0 at a knot, and 0.0 at a boundary
    sums: list[Array]  # (channels, ...) the parts of F there

    def take(self, which: slice) -> "Endpoints":
        """Return some of the endpoints."""
        sums = [part[..., which, :] for part in self.sums]
        return Endpoints(self.position[which, :], self.is_knot[which, :], sums)


class SegmentEquations(NamedTuple):
    """What each segment adds to the normal equations. The arrays end in (segments, batch)."""

    alpha: Array
    beta: Array
    slope: Array  # (channels, ...) s
    inverse_length: Array  # 1 / h, or 0 in an outer segment, where the fit is flat

    def take(self, which: slice) -> "SegmentEquations":
        """Return some of the segments."""
        return SegmentEquations(*(array[..., which, :] for array in self))


def paired_endpoints(sums: DoubleSums, knots: Array, n: int, n_before: int) -> Endpoints:
    """Put `n_before` boundaries before `knots`, which are floats, and one or two after them.

    That makes the number of segments even, as the elimination takes them in pairs. Unused slots
    hold n, so they count as boundaries too. A segment between two boundaries affects no knot.
    """
    n_after = 1 + (n_before + knots.shape[0]) % 2
    position = pad(pad(knots, n_before, 0, -1), 0, n_after, n)
    nearest_sample = clamp(position, 0.0, n - 1.0)
    is_knot = cast(nearest_sample == position, position)
    return Endpoints(position, is_knot, sums.at(nearest_sample))


def segment_equations(endpoints: Endpoints, *, free: bool = False) -> SegmentEquations:
    """Return α, β and s of the segments between consecutive `endpoints`."""
    xp = namespace(endpoints.position)
    is_inner = endpoints.is_knot[:-1, :] * endpoints.is_knot[1:, :]
    h = xp.maximum(differences(endpoints.position), 1.0)  # Two boundaries may coincide.
    if free:
        h = xp.where(is_inner > 0, h, 1.0)
    inverse_length = is_inner / h

    beta = h * is_inner
    beta -= inverse_length
    beta *= 1 / 6
    # The hats add up to 1, so α + β is a hat's sum: h/2 in an inner segment, else h - 1/2.
    alpha = h - 0.5 - is_inner * (h - 1) / 2 - beta
    slope = add_all(differences(part) for part in endpoints.sums) * inverse_length
    return SegmentEquations(alpha, beta, slope, inverse_length)
