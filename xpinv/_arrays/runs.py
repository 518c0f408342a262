"""Going between one value per sample and one value per run of samples."""

import numpy as np

from .gathers import lookup, take_samples
from .namespaces import has_shortcuts, namespace
from .ops import arange, at_least
from .slicing import differences, flatten, pad, transpose
from .types import Array


class Runs:
    """Consecutive runs of samples that cover each row."""

    def __init__(self, edges: Array, n: int) -> None:
        """Take the ascending edges (runs + 1, batch) of the runs, from 0 to n in every row."""
        xp = namespace(edges)
        batch = edges.shape[1]
        self._shape, self._edges = (batch, n), edges
        if has_shortcuts(edges):  # `repeat` is 30 times faster here, but its shape depends on data.
            self._lengths = flatten(transpose(differences(edges)))
        else:
            ends = flatten(transpose(edges[1:, :] + n * arange(0, batch, edges)))
            self._run = xp.searchsorted(ends, arange(0, batch * n, edges), side="right")

    def spread(self, values: Array) -> Array:
        """Copy a value per run (..., runs, batch) to each of its samples (..., batch, n)."""
        xp = namespace(values)
        flat = flatten(xp.matrix_transpose(values))
        spread = (
            flat.repeat(self._lengths, axis=-1) if has_shortcuts(flat) else lookup(flat, self._run)
        )
        return xp.reshape(spread, (*values.shape[:-2], *self._shape))

    def maximum(self, samples: Array) -> Array:
        """Return each run's largest entry of `samples` (batch, n), or 0 if that is larger."""
        xp, edges, (batch, n) = namespace(samples), self._edges, self._shape
        if has_shortcuts(samples):
            starts = edges[:-1, :] + n * np.arange(batch)
            found = (
                np.maximum.reduceat(np.append(samples, 0), starts.T.ravel()).reshape(batch, -1).T
            )
        else:  # A scan within the runs, which doubles its reach at each step.
            depth = arange(0, n, edges) - self.spread(edges[:-1, :])
            for reach in (1 << bit for bit in range((n - 1).bit_length())):
                earlier = pad(samples[:, :-reach], reach, 0, axis=-1)
                samples = xp.where(depth >= reach, xp.maximum(samples, earlier), samples)
            found = take_samples(samples, at_least(edges[1:, :] - 1, 0))
        return xp.where(differences(edges) > 0, at_least(found, 0.0), 0.0)
