"""Solving with a sparse symmetric matrix: by steps, or on NumPy by factors where those pay.

Steps are cheap on a graph in which all nodes are close, and factors on one with narrow cuts. The
estimates are rough, so the choice is like that between renting and buying: the steps go on until
they have cost what the factors would, and from then on the factors serve.
"""

import threading
from functools import partial

import numpy as np

from .conjugate_gradients import Solution, System, conjugate_gradients
from .factors import Costs, Factors, costs_from_samples, costs_of
from .graphs import Extent
from .namespaces import is_numpy, namespace
from .ops import cast, is_float32, largest_magnitude, power_of_two
from .sparse import SparseMatrix
from .types import Array, HostArray

# A system takes at least about so many steps, and so many more for each level of its graph.
_LEAST_STEPS = 15
_STEPS_PER_LEVEL = 3
# The steps give up after the first of: so many for each node, or a fixed number and so many for
# each level. Exact arithmetic would need one for each node.
_MOST_STEPS_PER_NODE = 100
_MOST_STEPS = 20_000
_MOST_STEPS_PER_LEVEL = 20
_NANOSECONDS_PER_STEP = 80_000  # Python's share, for all right sides together
_STEPS_PER_FACTORISATION = 40  # Python's share of a factorisation is that of so many steps.
_LEAST_TO_SAMPLE = 5e7  # Factors that are guessed to take more ns than this get a second opinion.

# Weights that differ by more than this factor may make weak links. `_iterate` then checks a known
# solution, which may be off by this much.
_WEAK_CONTRAST = 1e3
_PROBE_ERROR = 1e-6
_PROBE_ERROR_IN_FLOAT32 = 1e-4


class SparseSolver:
    """Solves A x = b, and remembers what that has cost. Several threads may use it at once.

    If A `is_singular`, its null space is the constants, and each b has to sum to 0.
    """

    def __init__(self, matrix: SparseMatrix, extent: Extent, *, is_singular: bool) -> None:
        self.matrix = matrix
        self._extent = extent
        self._is_singular = is_singular
        self._costs = costs_of(matrix.csr, extent.width)
        self._trusts_its_costs = not _LEAST_TO_SAMPLE < self._costs.factorising < np.inf
        self._most_steps = min(
            _MOST_STEPS_PER_NODE * matrix.n,
            _MOST_STEPS + int(_MOST_STEPS_PER_LEVEL * extent.depth),
        )
        self._has_weak_links = matrix.contrast > _WEAK_CONTRAST
        self._lock = threading.Lock()
        self._factors: Factors | None = None
        self._overspent = 0.0  # what the steps so far have cost beyond solves with the factors
        self._last_part: tuple[bytes, SparseSolver] | None = None

    def solve(self, b: Array, tolerance: float) -> tuple[Array, Array]:
        """Return x for the rows of `b` (batch, n), and which of them (batch,) are solved."""
        diagonal = self.matrix.magnitudes(b)
        project = partial(_without_sum, diagonal / namespace(b).sum(diagonal))
        system = System(self.matrix.times, diagonal, project if self._is_singular else None)
        if not is_numpy(b):
            return self._iterate(system, b, tolerance, self._most_steps)[:2]

        x: HostArray = np.zeros(b.shape)
        is_solved: HostArray = np.zeros(len(b), bool)
        while self._factors is None:
            rest = ~is_solved
            x[rest], is_solved[rest] = self._take_steps(system, b[rest], tolerance)
            if is_solved.all():
                break
            guess = self._costs.factorising
            self._check_the_costs()
            if not self._costs.factorising > 2 * guess:  # Else more steps are worth taking.
                break
        if not is_solved.all() and self._can_factorise:
            rest = ~is_solved
            x[rest], is_solved[rest] = self._factorised().solve(b[rest], tolerance)
        return x, is_solved

    def solve_part(self, b: Array, is_free: Array, tolerance: float) -> tuple[Array, Array]:
        """Do as `solve` for the unknowns and the equations that `is_free` (batch or 1, n) marks.

        The other entries of x are 0, and those of `b` must be. Each row must leave some out.
        """
        if is_numpy(b) and is_free.shape[0] == 1:
            return self._solve_restricted(b, np.asarray(is_free)[0], tolerance)

        mask = cast(is_free, b)
        system = System(lambda v: self.matrix.times(v) * mask, self.matrix.magnitudes(b))
        if not is_numpy(b):
            return self._iterate(system, b, tolerance, self._most_steps, mask)[:2]

        # Each row would need factors of its own.
        own_factors = self._costs.factorising + _STEPS_PER_FACTORISATION * _NANOSECONDS_PER_STEP
        steps = self._steps_worth_taking(len(b), len(b) * own_factors)
        x, is_solved = _on_the_host(self._iterate(system, b, tolerance, steps, mask))
        for row in np.flatnonzero(~is_solved) if self._can_factorise else ():
            own = slice(row, row + 1)
            own_mask = np.asarray(is_free)[row]
            x[own], is_solved[own] = self._solve_restricted(
                b[own], own_mask, tolerance, direct=True
            )
        return x, is_solved

    def _iterate(
        self, system: System, b: Array, tolerance: float, steps: int, mask: Array | None = None
    ) -> Solution:
        """Run conjugate gradients, on the unknowns that `mask` holds 1 for, if there is one.

        A small residual can hide a wrong solution: a cluster that hangs on by a weak link may have
        any constant added to it. So with such links, or in float32, a regular system is solved to
        the last digit, and has to give back a solution that we know, which is 1 everywhere.
        """
        is_regular = mask is not None or not self._is_singular
        is_coarse = is_float32(b)
        if not (is_regular and (is_coarse or self._has_weak_links)):
            return conjugate_gradients(system, b, tolerance, steps)

        xp = namespace(b)
        ones = xp.ones_like(b[:1, :]) if mask is None else mask
        right_side = system.times(ones)
        scale = power_of_two(largest_magnitude(right_side, axis=-1))[:, None]
        probe = conjugate_gradients(system, right_side / scale, 0.0, steps)
        error = largest_magnitude(probe.x * scale - ones, axis=-1)
        is_right = error <= (_PROBE_ERROR_IN_FLOAT32 if is_coarse else _PROBE_ERROR)
        solution = conjugate_gradients(system, b, 0.0, steps)
        return Solution(solution.x, solution.is_solved & is_right, solution.steps + probe.steps)

    def _take_steps(
        self, system: System, b: HostArray, tolerance: float
    ) -> tuple[HostArray, HostArray]:
        """Take as many steps as would cost less than factors, or none if those are too few."""
        batch = len(b)
        steps = self._steps_worth_taking(batch, self._costs.factorising - self._overspent)
        if steps < _LEAST_STEPS + _STEPS_PER_LEVEL * self._extent.depth and self._can_factorise:
            return np.zeros(b.shape), np.zeros(batch, bool)
        solution = self._iterate(system, b, tolerance, steps)
        spent = int(solution.steps) * self._cost_of_a_step(batch)
        self._overspent += max(0.0, spent - batch * self._costs.solving)
        return _on_the_host(solution)

    def _check_the_costs(self) -> None:
        """Raise a high guess at the costs to what samples of the graph show. It is done once."""
        with self._lock:
            if not self._trusts_its_costs:
                self._costs = Costs(*map(max, self._costs, costs_from_samples(self.matrix.csr)))
                self._trusts_its_costs = True

    def _solve_restricted(
        self, b: HostArray, is_free: HostArray, tolerance: float, *, direct: bool = False
    ) -> tuple[HostArray, HostArray]:
        """Solve the smaller system of one mask (n,). The solver for the last mask is kept."""
        x = np.zeros(b.shape)
        if not is_free.any():
            return x, np.ones(len(b), bool)
        with self._lock:
            key = is_free.tobytes()
            if self._last_part is None or self._last_part[0] != key:
                # The nodes that are left out cut the graph both ways.
                depth = self._extent.depth / (1 + int(np.count_nonzero(~is_free)))
                extent = Extent(False, depth, self._extent.width * float(is_free.mean()))
                part = SparseSolver(self.matrix.restricted(is_free), extent, is_singular=False)
                part._has_weak_links = self._has_weak_links  # They may lead to the nodes left out.
                self._last_part = key, part
            _, part = self._last_part
        own_b = b.compress(is_free, axis=1)
        solver = part._factorised() if direct else part
        x[:, is_free], is_solved = solver.solve(own_b, tolerance)
        return x, np.asarray(is_solved)

    @property
    def _can_factorise(self) -> bool:
        return self._costs.factorising < np.inf

    def _cost_of_a_step(self, batch: int) -> float:
        return _NANOSECONDS_PER_STEP + batch * self._costs.step

    def _steps_worth_taking(self, batch: int, factorising: float) -> int:
        """Return how many steps cost as much as `factorising`, and solving with the factors."""
        steps = (factorising + batch * self._costs.solving) / self._cost_of_a_step(batch)
        return int(min(max(steps, 0), self._most_steps))

    def _factorised(self) -> Factors:
        with self._lock:
            if self._factors is None:
                self._factors = Factors(self.matrix, is_singular=self._is_singular)
            return self._factors


def _without_sum(shares: Array, residual: Array) -> Array:
    """Take its sum from each row, in `shares` (n,) that spare the nodes with small weights."""
    return residual - namespace(residual).sum(residual, axis=-1, keepdims=True) * shares


def _on_the_host(solution: Solution) -> tuple[HostArray, HostArray]:
    return np.asarray(solution.x), np.asarray(solution.is_solved)
