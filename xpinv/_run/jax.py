"""An error target under `jax.jit`.

The rounds of that search depend on the values, which a traced array does not have. So it runs on
the host, in a callback.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np

from .._arrays.namespaces import is_array, namespace, working_on_the_host
from .._arrays.ops import full, indices
from .._arrays.progress import no_progress
from .._arrays.slicing import pad
from .._arrays.types import Array, HostArray
from .._inputs.blocks import make_block
from .._inputs.model import Model
from .._search.find_knots import find_knots, measure_against
from .._search.goal import Goal
from .._splines.block import Block, Targets
from .._splines.errors import Errors
from .._splines.space import Space
from .._splines.spline import Fit
from .members import require_slots

# The device rounds the reconstruction a little differently from the host. So the host stays below
# `max_error` by this many times the rounding level.
_MARGIN = 4.0


def find_knots_on_the_host(model: Model, block: Block, goal: Goal) -> tuple[Fit, Errors]:
    """Do as `find_knots` for a traced block."""
    require_slots(block.signals, goal.budget)
    assert goal.budget is not None
    if not (compat.is_jax_array(block.signals) or getattr(block.signals, "is_meta", False)):
        raise TypeError(
            "The search for an error target reads values, which a trace such as torch.vmap hides. "
            "Call approximate on the whole batch instead, or pass n_knots alone."
        )
    if model.has_faulty_x is not None:
        raise TypeError(
            "x is traced, and the search for an error target needs its values. "
            "Pass x as a constant, or n_knots alone."
        )
    xp = namespace(block.signals)
    channels, batch, _ = block.signals.shape
    integers = indices(0, block.signals)
    knots = full((goal.budget, batch), 0, integers)
    n_knots = full((batch,), 0, integers)
    values = full((channels, goal.budget, batch), 0, block.signals)

    if compat.is_jax_array(block.signals):  # torch's meta device has no values to compute with.
        import jax

        shapes = [jax.ShapeDtypeStruct(like.shape, like.dtype) for like in (knots, n_knots, values)]
        on_the_host: HostArray = np.empty(0)
        host_space = model.to_device_of(on_the_host).space
        search = partial(_search, host_space, replace(goal, margin=_MARGIN), block.dtype, shapes)
        # Numbers stay as they are, since JAX would round them if it has no float64.
        targets = block.targets._asdict()
        own = {name: target for name, target in targets.items() if is_array(target)}
        search = partial(search, block.targets._replace(**dict.fromkeys(own)))
        knots, n_knots, values = jax.pure_callback(
            search, shapes, own, block.original, block.weights, vmap_method="sequential"
        )
    fit = Fit(knots, n_knots, values, xp.zeros_like(values[:, :1, :]))
    return fit, measure_against(goal, block, fit)


def _search(
    space: Space,
    goal: Goal,
    dtype: Any,
    shapes: list[Any],
    shared_targets: Targets,
    own_targets: dict[str, Array],
    samples: Array,
    weights: Array,
) -> list[HostArray]:
    """Return the knots, their number and the values, as NumPy arrays that have `shapes`."""
    step: Any = shared_targets.step
    with working_on_the_host():
        block, _ = make_block(
            space, np.asarray(samples), np.asarray(weights), np.dtype(dtype), step=step
        )
        # A bad target has made its row all gap already.
        own: Any = {name: np.nan_to_num(np.asarray(own_targets[name])) for name in own_targets}
        block = replace(block, targets=shared_targets._replace(**own))
        fit, _ = find_knots(block, goal, no_progress)
    slots = goal.most_knots(block)
    missing = max(0, slots - fit.knots.shape[0])
    knots = pad(fit.knots[:slots, :], 0, missing)
    values = pad(fit.values[:, :slots, :], 0, missing)
    found = knots, fit.n_knots, values
    return [np.asarray(array, like.dtype) for array, like in zip(found, shapes, strict=True)]
