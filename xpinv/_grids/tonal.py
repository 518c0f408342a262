"""Tonal optimisation: the values at given knots whose inpainting is closest to an image f.

That is least squares in the sources g at the knots, which sum to 0:

    minimise ‖f - mean - L⁺g‖²

We solve it by conjugate gradients. Put the knots in an order from coarse to fine, and make each
one's bump with its nearest earlier knots. Those bumps span the same space as the atoms do, and they
are almost orthogonal. So they are the preconditioner (Vecchia, 1988).
"""

from typing import NamedTuple

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import divide_or_zero, dot, epsilon, full, indices, running_sum
from .._arrays.selection import count_below
from .._arrays.types import Array
from .atoms import Atoms
from .bumps import Bumps, bytes_per_knot, spacings
from .knot_blocks import in_blocks
from .neighbours import coarse_to_fine, nearest, without_strays

_NEIGHBOURS = {1: 16, 2: 32}  # by p
EXACT = 1e-20  # The tolerance at which the values are right to about 1e-10 of the error.
_LAST_PLACES = 4  # A gain within so many last places of the image is none.
_MOST_STEPS = 1000  # It takes about 10 for Laplace, and 20 to 150 for the biharmonic.


class Tonal(NamedTuple):
    """A fit to an image with several channels."""

    knots: Array  # (k,) from coarse to fine
    sources: Array  # (channels, k)
    residual: Array  # (channels, N) the spectra of f - u
    squared_error: float  # summed over all pixels and channels
    is_solved: bool


def optimise_values(
    atoms: Atoms, spectra: Array, knots: Array, tolerance: float, *, constrained: bool = True
) -> Tonal:
    """Fit the image that has the centred `spectra`, and Σg = 0 if that is `constrained`.

    It stops once the bumps promise to gain less than the share `tolerance` of the squared error.
    """
    xp = namespace(spectra)
    residual = spectra
    sources = full((spectra.shape[0], knots.shape[0]), 0, spectra)
    error = float(xp.sum(dot(residual, residual)))
    if atoms.grid.size == 1 or (knots.shape[0] == 1 and constrained):
        return Tonal(knots, sources, residual, error, True)
    knots = coarse_to_fine(atoms.grid, knots)
    bumps = _Preconditioner(atoms, knots, constrained)
    negligible = error * (_LAST_PLACES * epsilon(spectra)) ** 2

    direction = sources
    last_gain = sources[:, 0]
    for _ in range(_MOST_STEPS):
        correlations = lookup(atoms.correlations(residual), knots)
        amplitudes = bumps.inner_products(correlations)
        expected_gain = dot(amplitudes, amplitudes)
        if float(xp.sum(expected_gain)) <= tolerance * error + negligible:
            return Tonal(knots, sources, residual, error, True)
        kept = divide_or_zero(expected_gain, last_gain)
        direction = bumps.combined(amplitudes) + kept[:, None] * direction
        last_gain = expected_gain

        # The best step along the direction, which cannot raise the error whatever the rounding.
        change = atoms.combined(knots, direction)
        length = divide_or_zero(dot(residual, change), dot(change, change))
        sources = sources + length[:, None] * direction
        change *= length[:, None]
        residual = residual - change

        error = float(xp.sum(dot(residual, residual)))
    return Tonal(knots, sources, residual, error, False)


class _Preconditioner:
    """The bumps of all knots, scaled to the norm 1. That of the first knot is its atom."""

    def __init__(self, atoms: Atoms, knots: Array, constrained: bool) -> None:
        xp = namespace(knots)
        k = knots.shape[0]
        own = indices(k, knots)[None, :]
        self._members = own  # (m + 1, k) the slots of the knots that make up each bump
        first_atom = atoms.local_products.largest[-1:, None] ** -0.5
        self._sources = first_atom
        if k > 1:
            near = nearest(atoms.grid, knots, _NEIGHBOURS[atoms.grid.power], only_earlier=True)
            if atoms.has_limited_reach:  # A table of limited reach is wrong about a far neighbour.
                near = without_strays(near)
            self._members = xp.concat([near.slots, own])
            pixels = lookup(knots, self._members)
            spacing = spacings(near.distances)

            def work(slots: Array) -> list[Array]:
                chosen = lookup(pixels, slots)
                bumps = Bumps(atoms, chosen[:-1, :], chosen[-1:, :], lookup(spacing, slots))
                return [bumps.sources() / xp.sqrt(bumps.squared_norms)]

            (sources,) = in_blocks(work, knots, bytes_per_knot(near.slots.shape[0], 1))
            # All members of the first bump are the first knot. With Σg = 0 it has no bump.
            share = 0.0 if constrained else first_atom / sources.shape[0]
            self._sources = xp.where(own == 0, share, sources)

        members = xp.reshape(self._members, (-1,))
        self._by_knot = xp.argsort(members, stable=True)
        self._edges = count_below(lookup(members, self._by_knot), indices(k + 1, knots))

    def inner_products(self, correlations: Array) -> Array:
        """Turn inner products with the atoms (channels, k) into those with the bumps."""
        terms = lookup(correlations, self._members)
        terms *= self._sources
        return namespace(terms).sum(terms, axis=1)

    def combined(self, amplitudes: Array) -> Array:
        """Return the sources (channels, k) of the sum of the bumps times their `amplitudes`."""
        xp = namespace(amplitudes)
        terms = xp.reshape(amplitudes[:, None, :] * self._sources, (amplitudes.shape[0], -1))
        # Sorted by their knots, the terms are added up by one running sum.
        sums = lookup(running_sum(lookup(terms, self._by_knot)), self._edges)
        return sums[:, 1:] - sums[:, :-1]
