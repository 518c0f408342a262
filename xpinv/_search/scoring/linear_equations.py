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
"""

from typing import NamedTuple

from ..._arrays.gathers import lookup
from ..._arrays.namespaces import namespace
from ..._arrays.ops import (
    add_all,
    arange,
    cast,
    clamp,
    dot,
    epsilon,
    indices,
    running_sum,
    running_sum_error,
)
from ..._arrays.slicing import differences, flatten, pad
from ..._arrays.types import Array, SampleArray

# F can grow to n² times a sample, and so be off by n² ε. Above this, a second part holds what
# rounding took from it: in float64 from about 2,100 samples on, and in float32 always.
_MOST_PLAIN_ERROR = 1e-9
# A squared error that comes from F is off by about this many ε for each sample. Without the second
# part, it is off by one more for every so many samples. Both were chosen by trial.
_ROUNDINGS = 30
_SAMPLES_PER_ROUNDING = 10


class DoubleSums(NamedTuple):
    """All that a broken line needs to know of the signals. f is a signal less its mean."""

    parts: list[SampleArray]  # (channels, batch, n) one or two arrays that add up to F
    mean: Array  # (channels, 1, batch)
    energy: Array  # (batch,) Σ f²
    rounding: float  # of a squared error that comes from F, for each sample

    def at(self, sites: Array) -> list[Array]:
        """Return the parts of F (channels, ..., batch) at `sites` (..., batch), even float ones.

        Take differences within each part before adding them, or the second one is lost.
        """
        batch, n = self.parts[0].shape[1:]
        row_starts = indices(batch, sites, step=n)
        index = cast(sites, row_starts) + row_starts
        return [lookup(flatten(part), index) for part in self.parts]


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


def double_sums(signals: Array) -> DoubleSums:
    """Sum `signals` (channels, batch, n) twice."""
    xp = namespace(signals)
    _, batch, n = signals.shape
    eps = epsilon(signals)
    mean = xp.sum(signals, axis=-1, keepdims=True) / n
    centred = signals - mean
    energy = xp.sum(dot(centred, centred), axis=0)
    once = running_sum(centred)

    if n * n * eps <= _MOST_PLAIN_ERROR:
        parts = [running_sum(once[..., 1:-1])]
        rounding = (_ROUNDINGS + n / _SAMPLES_PER_ROUNDING) * eps
    else:
        lost = running_sum(running_sum_error(centred, once))  # What rounding took from `once`.
        del centred
        # What rounding left of the mean must go too, or F would not be flat past the end.
        rest_of_mean = (once[..., -1:] + lost[..., -1:]) / n
        lost -= rest_of_mean * arange(0, n + 1, rest_of_mean)
        mean = mean + rest_of_mean

        twice = running_sum(once[..., 1:-1])
        lost = lost[..., 1:-1]
        lost += running_sum_error(once[..., 1:-1], twice)
        parts = [twice, running_sum(lost)]
        rounding = _ROUNDINGS * eps

    return DoubleSums(parts, xp.matrix_transpose(mean), energy, rounding)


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


def segment_equations(endpoints: Endpoints) -> SegmentEquations:
    """Return α, β and s of the segments between consecutive `endpoints`."""
    xp = namespace(endpoints.position)
    is_inner = endpoints.is_knot[:-1, :] * endpoints.is_knot[1:, :]
    h = xp.maximum(differences(endpoints.position), 1.0)  # Two boundaries may coincide.
    inverse_length = is_inner / h

    beta = h * is_inner
    beta -= inverse_length
    beta *= 1 / 6
    # The hats add up to 1, so α + β is a hat's sum: h/2 in an inner segment, else h - 1/2.
    alpha = h - 0.5 - is_inner * (h - 1) / 2 - beta
    slope = add_all(differences(part) for part in endpoints.sums) * inverse_length
    return SegmentEquations(alpha, beta, slope, inverse_length)
