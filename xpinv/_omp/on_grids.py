"""The paper's pursuit over the atoms of a grid, for one image.

The picked atoms are made orthonormal one by one. Each such function qᵢ = L⁺wᵢ is kept as its
sources wᵢ at the picks, which are the rows of a triangular matrix W. With the amplitudes
βᵢ = ⟨f, qᵢ⟩, the sources of the fit are g = Wᵀβ.

Atoms are close to parallel. So a new one is orthogonalised again and again, as an image, until its
measured overlap with the others is gone.
"""

import math

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import assign, cast, divide_or_zero, dot, epsilon, full, indices
from .._arrays.progress import Progress
from .._arrays.selection import true_indices
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._grids.picture import Picture
from .plan import Plan
from .ties import first_best

MOST_STEPS = 8192  # W then takes 0.5 GB.

_LEAST_ROOM = 32  # W grows by this many rows, or by a quarter.
_MOST_PASSES = 5
_NEGLIGIBLE_OVERLAP = 1e-10
_NOISE_EPSILONS = 64  # What is left of a squared norm is rounding below so many ε of the whole.
_SLACK = 1e-7  # The error that is measured in the end may differ from ours by this share.


def pursue(picture: Picture, plan: Plan, progress: Progress) -> Array:
    """Return the knots of the pursuit. There are none if the mean is close enough."""
    exact = picture.allowed_squared_error(picture.scale * picture.rounding_level)
    allowed = picture.allowed_squared_error(plan.rmse or 0.0) * (1 - _SLACK) - exact
    pursuit = _Pursuit(picture, plan.rule)

    def is_met() -> bool:
        return pursuit.error_of_fit(plan.constrained) <= allowed

    def can_go_on(most: int) -> bool:
        return pursuit.count < min(most, plan.n - 1) and pursuit.error > exact

    while can_go_on(plan.n_knots) and not is_met():
        pursuit.pick()
        progress(1 / plan.steps)
    if not (plan.extra_steps and pursuit.count):
        return pursuit.knots()

    most = pursuit.count + plan.extra_steps
    while can_go_on(most):
        pursuit.pick()
        progress(1 / plan.steps)
    while pursuit.count > plan.n_knots:
        pursuit.drop()
    knots = pursuit.knots()
    while pursuit.count > 1 and (is_met() or pursuit.error <= exact):
        pursuit.drop()
        if is_met() or pursuit.error <= exact:
            knots = pursuit.knots()
    return knots


class _Pursuit:
    """The picks so far, in slots of which the later ones are spare. All picks precede any drop."""

    def __init__(self, picture: Picture, rule: str) -> None:
        xp = namespace(picture.image)
        self._atoms = picture.atoms
        self._grid = picture.grid
        self._rule = rule
        self._residual = picture.spectra
        self.error = float(xp.sum(dot(self._residual, self._residual)))
        self.count = 0

        pixels = indices(self._grid.size, picture.image)
        self._picks = pixels[:0]
        self._is_kept = self._picks > 0
        self._w = full((0, 0), 0, picture.image)
        self._amplitudes = full((picture.image.shape[0], 0), 0, picture.image)
        self._slot_of_pixel = xp.zeros_like(pixels)  # counted from 1, and 0 for none

        # The rule "error" divides by what is left of an atom beside the picks.
        self._squared_norms = self._products(pixels, pixels)
        self._noise = _NOISE_EPSILONS * epsilon(self._squared_norms) * self._squared_norms

    def knots(self) -> Array:
        """Return the picks that have not been dropped."""
        return lookup(self._picks, true_indices(self._is_kept))

    def error_of_fit(self, constrained: bool) -> float:
        """Return the squared error. Imposing Σg = 0 adds (Σg)² / ‖W1‖² to it."""
        if not (constrained and self.count):
            return self.error
        xp = namespace(self._w)
        sums = xp.sum(self._w, axis=1)
        totals = dot(self._amplitudes, sums)
        return self.error + float(dot(totals, totals) / dot(sums, sums))

    def pick(self) -> None:
        """Add the best atom, and refit."""
        xp = namespace(self._w)
        correlations = self._atoms.correlations(self._residual)
        squares = xp.sum(correlations * correlations, axis=0)
        scores = xp.sqrt(squares / xp.maximum(self._squared_norms, self._noise))
        pixel = int(first_best(xp.where(self._slot_of_pixel > 0, -1.0, scores), axis=0))

        slot = self.count
        self._make_room()
        self._picks = assign(self._picks, slot, pixel)
        self._is_kept = assign(self._is_kept, slot, True)
        self._slot_of_pixel = assign(self._slot_of_pixel, pixel, slot + 1)
        w, q, overlaps = self._orthonormal(slot)
        amplitudes = dot(self._residual, q)
        self._w = assign(self._w, (slot, ...), w)
        self._amplitudes = assign(self._amplitudes, (..., slot), amplitudes)
        self._residual = self._residual - amplitudes[:, None] * q
        if self._rule == "error":
            self._squared_norms = self._squared_norms - overlaps * overlaps
        self.error = float(xp.sum(dot(self._residual, self._residual)))
        self.count += 1

    def drop(self) -> None:
        """Remove the pick whose loss raises the error least, which is by gⱼ² / ‖Weⱼ‖²."""
        xp = namespace(self._w)
        sources = self._amplitudes @ self._w
        costs = divide_or_zero(xp.sum(sources * sources, axis=0), xp.sum(self._w**2, axis=0))
        slot = int(xp.argmax(xp.where(self._is_kept, 0 - costs, -math.inf)))
        # The functions that are left are orthogonal to this combination of all.
        lost = self._w[:, slot] / xp.sqrt(dot(self._w[:, slot], self._w[:, slot]))
        self._w = self._w - lost[:, None] * (lost @ self._w)
        self._amplitudes = self._amplitudes - dot(self._amplitudes, lost)[:, None] * lost
        self._is_kept = assign(self._is_kept, slot, False)
        self.error += float(costs[slot])
        self.count -= 1

    def _orthonormal(self, slot: int) -> tuple[Array, Array, Array]:
        """Return w for a new pick, the spectrum of q, and its inner products with all atoms."""
        xp = namespace(self._w)
        w = cast(indices(self._picks.shape[0], self._picks) == slot, self._w)
        overlaps = self._w @ self._products(self._picks, self._picks[slot])
        for _ in range(_MOST_PASSES):
            w = w - overlaps @ self._w
            q = self._atoms.times(lookup(pad(w, 1, 0, axis=-1), self._slot_of_pixel)[None, :])
            with_atoms = self._atoms.correlations(q)[0, :]
            overlaps = self._w @ lookup(with_atoms, self._picks)
            norm = xp.sqrt(dot(q[0, :], q[0, :]))
            if xp.sqrt(dot(overlaps, overlaps)) <= _NEGLIGIBLE_OVERLAP * norm:
                break
        return w / norm, q[0, :] / norm, with_atoms / norm

    def _products(self, first: Array, second: Array) -> Array:
        """Return the inner products of the atoms at some pixels."""
        table = self._atoms.whole_products
        return table.entries(self._grid.coordinates(first), self._grid.coordinates(second))

    def _make_room(self) -> None:
        if self.count < self._picks.shape[0]:
            return
        if self.count >= MOST_STEPS:
            raise ValueError(
                f"omp has not reached rmse with {MOST_STEPS:,} knots, its limit on a grid. Pass "
                "n_knots as a limit, or use approximate, which is much faster too."
            )
        more = min(max(_LEAST_ROOM, self.count // 4), MOST_STEPS - self.count)
        self._picks = pad(self._picks, 0, more, axis=-1)
        self._is_kept = pad(self._is_kept, 0, more, False, axis=-1)
        self._amplitudes = pad(self._amplitudes, 0, more, axis=-1)
        self._w = pad(pad(self._w, 0, more), 0, more, axis=-1)
