"""Orthogonal matching pursuit over the columns of any pseudo-inverse, held as a matrix."""

import math

from .._arrays.gathers import take_in_rows
from .._arrays.gradients import is_differentiated, with_gradient_of, without_gradient
from .._arrays.namespaces import device, namespace
from .._arrays.ops import assign, cast, count_true, divide_or_zero, epsilon, full, identity, indices
from .._arrays.progress import Progress
from .._arrays.rows import marks_nothing
from .._arrays.stacks import first_layers, new_stack
from .._arrays.types import Array
from .ties import first_best


def pursue(
    inverse: Array,
    signals: Array,
    noise: Array,
    progress: Progress,
    *,
    size: int,
    extra: int,
    constrained: bool,
) -> tuple[Array, Array]:
    """Return ascending knots and their g, both (batch, size). Unused slots hold n and 0."""
    xp, (batch, n) = namespace(signals), signals.shape
    steps = max(size, min(size + extra, n - 1))
    picks, basis, mixing, lengths = _orthogonalise(
        inverse, without_gradient(signals), steps, noise, progress
    )
    if is_differentiated(signals):  # With the picks fixed, Qᵀf is all that depends on f.
        lengths = with_gradient_of(basis @ signals[:, :, None], lengths)
    del basis
    order = xp.argsort(picks, axis=1, stable=True)
    picks, mixing = take_in_rows(picks, order), take_in_rows(mixing, order)

    # g = mixing @ lengths. To hold a combination of g at 0, project its direction out.
    def without(direction: Array) -> Array:
        unit = divide_or_zero(direction, xp.sum(direction * direction, axis=-1, keepdims=True))
        return mixing - (mixing @ xp.matrix_transpose(direction)) * unit

    slot = indices(steps, picks)
    for _ in range(steps - size):
        g, live = (mixing @ lengths)[..., 0], picks < n
        cost = xp.where(live, divide_or_zero(g * g, xp.sum(mixing * mixing, axis=-1)), math.inf)
        too_many = count_true(live, axis=1) > size
        dropped = (slot == first_best(-cost, axis=1)[:, None]) & too_many[:, None]
        mixing = without(cast(dropped, mixing)[:, None, :] @ mixing)
        picks = xp.where(dropped, n, picks)
    mixing = mixing * cast(picks < n, mixing)[..., None]
    if constrained:
        mixing = without(xp.sum(mixing, axis=1, keepdims=True))
    order = xp.argsort(picks, axis=1, stable=True)[:, :size]
    g = xp.reshape(mixing @ lengths, (batch, steps))
    return take_in_rows(picks, order), take_in_rows(g, order)


def _orthogonalise(
    inverse: Array, signals: Array, steps: int, noise: Array, progress: Progress
) -> tuple[Array, Array, Array, Array]:
    """Run Algorithm 3.1 as a QR factorisation of the picked atoms, which squares no condition.

    Returns the picks (batch, steps), Qᵀ (batch, steps, n), R⁻¹ (batch, steps, steps) and
    Qᵀf (batch, steps, 1).
    """
    xp, (batch, n) = namespace(signals), signals.shape
    norms = xp.sqrt(xp.sum(inverse * inverse, axis=0))
    residual = (signals - xp.mean(signals, axis=-1, keepdims=True))[:, None, :]
    basis = new_stack(steps, batch, n, signals)
    columns = assign(new_stack(steps, batch, steps, signals), ..., 0.0)  # of R⁻¹
    lengths = full((batch, steps, 1), 0, signals)
    picks = xp.full((batch, steps), n, device=device(signals))
    unit = identity(steps, signals)
    going = xp.ones(batch, dtype=xp.bool, device=device(signals))
    for step in range(steps):
        going = going & (xp.max(xp.abs(residual[:, 0, :]), axis=-1) > noise)
        if marks_nothing(going):
            break
        new = first_best(divide_or_zero(xp.abs(residual[:, 0, :] @ inverse), norms), axis=-1)
        atom, column = xp.take(inverse, new, axis=0)[:, None, :], unit[step, :]
        for _ in range(2):  # The second pass removes what rounding left of the first.
            earlier = first_layers(basis, step)
            along = xp.matrix_transpose(earlier @ xp.matrix_transpose(atom))
            atom = atom - along @ earlier
            column = column - along @ first_layers(columns, step)
        norm = xp.sqrt(xp.sum(atom * atom, axis=(1, 2)))
        going = going & (norm > 8 * epsilon(norm) * xp.take(norms, new))
        scale = divide_or_zero(cast(going, norm), norm)[:, None, None]
        atom = atom * scale
        length = xp.sum(atom * residual, axis=-1, keepdims=True)
        residual = residual - length * atom
        basis = assign(basis, (step, ...), atom[:, 0, :])
        columns = assign(columns, (step, ...), (column * scale)[:, 0, :])
        lengths = assign(lengths, (slice(None), step, ...), length[:, 0, :])
        picks = assign(picks, (slice(None), step), xp.where(going, cast(new, picks), n))
        progress(1 / steps)
    return (
        picks,
        first_layers(basis, steps),
        xp.matrix_transpose(first_layers(columns, steps)),
        lengths,
    )
