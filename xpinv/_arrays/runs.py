"""Going between one value per sample and one value per run of consecutive samples."""

import numpy as np

from .gathers import lookup, take_samples
from .loops import is_jitted
from .namespaces import has_shortcuts, is_mapped, namespace
from .ops import add_all, arange, running_sum, running_sum_error
from .slicing import differences, flatten, pad, transpose
from .types import Array, HostArray

# JAX compiles a count several times faster than a bisection. Up to here it runs no slower.
_MOST_COUNTED_EDGES = 64


class Runs:
    """A partition of each row's n samples into runs, some of which may be empty.

    `edges` (runs + 1, batch) ascends from 0 to n in every row. Run r holds the samples i with
    edges[r] ≤ i < edges[r + 1].
    """

    def __init__(self, edges: Array, n: int) -> None:
        xp = namespace(edges)
        batch = edges.shape[1]
        self.edges = edges
        self._shape = (batch, n)
        # Both ways lay the rows end to end, and count the runs and the samples through all rows.
        if has_shortcuts(edges):  # `repeat` is 30 times faster here, but its shape depends on data.
            self._lengths = flatten(transpose(differences(edges)))
        elif is_jitted(edges) and edges.shape[0] <= _MOST_COUNTED_EDGES:
            runs_before = xp.count_nonzero(edges[1:, :, None] <= arange(0, n, edges), axis=0)
            first_run = (edges.shape[0] - 1) * arange(0, batch, edges)[:, None]
            self._run_of_sample = flatten(runs_before + first_run)
        else:
            ends = flatten(transpose(edges[1:, :] + n * arange(0, batch, edges)))
            samples = arange(0, batch * n, edges)
            if is_mapped(ends):  # Else torch would make this copy itself, and warn of it.
                samples = samples + 0 * ends[:1]
            self._run_of_sample = xp.searchsorted(ends, samples, side="right")

    def spread(self, values: Array) -> Array:
        """Copy a value per run (..., runs, batch) to each of its samples (..., batch, n)."""
        xp = namespace(values)
        flat = flatten(xp.matrix_transpose(values))
        spread: Array
        if has_shortcuts(flat):
            spread = flat.repeat(np.asarray(self._lengths), axis=-1)
        else:
            spread = lookup(flat, self._run_of_sample)
        return xp.reshape(spread, (*values.shape[:-2], *self._shape))

    def sums(self, terms: list[Array]) -> Array:
        """Return each run's sum (terms, runs, batch) of some sample arrays (batch, n)."""
        if has_shortcuts(terms[0]):
            return self._sums_by_reduceat(terms)
        running = running_sum(namespace(self.edges).stack(terms))
        return differences(take_samples(running, self.edges))

    def accurate_sums(self, terms: Array) -> Array:
        """Return each run's sum (..., runs, batch) of `terms` (..., batch, n), to all digits.

        A difference of running sums has the rounding of all runs before it, so that is added back.
        """
        xp = namespace(terms)
        if has_shortcuts(terms):
            sums = self._sums_by_reduceat(list(terms.reshape(-1, *self._shape)))
            return xp.reshape(sums, (*terms.shape[:-2], *sums.shape[-2:]))
        running = running_sum(terms)
        lost = running_sum(running_sum_error(terms, running))
        return add_all(differences(take_samples(part, self.edges)) for part in (running, lost))

    def _sums_by_reduceat(self, terms: list[Array]) -> Array:
        batch, n = self._shape
        edges = np.asarray(self.edges).T + n * np.arange(batch)[:, None]
        has_samples = edges[:, 1:] > edges[:, :-1]  # `reduceat` has no empty sum.
        starts = edges[:, :-1][has_samples]
        sums: HostArray = np.zeros((len(terms), *has_samples.shape), terms[0].dtype)
        for own, term in zip(sums, terms, strict=True):
            own[has_samples] = np.add.reduceat(np.ravel(np.asarray(term)), starts)
        return transpose(sums)

    def maximum(self, samples: Array) -> Array:
        """Return each run's largest entry of `samples` (batch, n), or 0 if that is larger.

        The result is (runs, batch). An empty run gives 0.
        """
        xp = namespace(samples)
        if has_shortcuts(samples):
            largest = self._maximum_by_reduceat(samples)
        else:
            largest = self._maximum_by_scan(samples)
        has_samples = differences(self.edges) > 0
        return xp.where(has_samples, xp.maximum(largest, 0.0), 0.0)

    def _maximum_by_reduceat(self, samples: HostArray) -> Array:
        batch, n = self._shape
        starts = np.asarray(self.edges)[:-1, :] + n * np.arange(batch)
        # An empty run at the very end starts past the last sample, so it needs one more.
        largest = np.maximum.reduceat(np.append(samples, 0), starts.T.ravel())
        return largest.reshape(batch, -1).T

    def _maximum_by_scan(self, samples: Array) -> Array:
        """Take a running maximum within each run in log₂ n steps, and read it at the run's end."""
        xp = namespace(samples)
        n = self._shape[1]
        place_in_run = arange(0, n, self.edges) - self.spread(self.edges[:-1, :])
        for step in range((n - 1).bit_length()):
            distance = 2**step
            earlier = pad(samples[:, :-distance], distance, 0, axis=-1)
            samples = xp.where(place_in_run >= distance, xp.maximum(samples, earlier), samples)
        last_sample = xp.maximum(self.edges[1:, :] - 1, 0)
        return take_samples(samples, last_sample)
