"""Evaluating finished fits. `BrokenLines` stands in for a `Spline`, whose knots are samples."""

import math
from typing import NamedTuple

from .._arrays.gathers import take_knots
from .._arrays.namespaces import namespace
from .._arrays.ranking import last_not_above
from .._arrays.runs import Runs
from .._arrays.slicing import transpose
from .._arrays.types import Array
from .._splines.space import Space
from .pieces import edges_at, slopes_of


class BrokenLines(NamedTuple):
    """A broken line for each row. Its outer pieces go on straight."""

    space: Space
    knots: Array  # (slots, batch) padded; NaN in a row without a fit
    values: Array  # (slots, batch) likewise
    n_knots: Array  # (batch,) at least 2

    def samples(self, stretch: slice | None = None) -> Array:
        """Return u (1, batch, samples) at all samples in ascending order, or at a stretch."""
        xp = namespace(self.knots)
        x = self.space.sample_positions(self.knots, stretch)
        is_break = self.knots[1:-1, :] < self.knots[-1, :]
        breaks = xp.where(is_break, self.knots[1:-1, :], math.inf)
        runs = Runs(edges_at(x, breaks), x.shape[0])
        offset = x - runs.spread(self.knots[:-1, :])
        slopes = runs.spread(slopes_of(self.knots, self.values))
        return (runs.spread(self.values[:-1, :]) + slopes * offset)[None, ...]

    def at(self, positions: Array, derivative: int = 0, slack: float = 0.0) -> Array:
        """Return a derivative (1, batch, m) at `positions` (m, batch or 1). It needs no `slack`."""
        xp = namespace(self.knots)
        piece = last_not_above(self.knots, positions, self.n_knots - 2)
        slopes = take_knots(slopes_of(self.knots, self.values), piece)
        if derivative == 0:
            offset = positions - take_knots(self.knots, piece)
            found = take_knots(self.values, piece) + xp.where(slopes == 0, 0.0, slopes * offset)
        else:
            found = slopes if derivative == 1 else 0 * slopes
        return transpose(xp.where(xp.isnan(positions), math.nan, found))[None, ...]
