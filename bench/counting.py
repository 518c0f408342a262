"""Counting array operations, bytes and waits for the device, which decide the speed on a GPU."""

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import xpinv

from .harness import markdown

_WAITING = (
    "_local_scalar_dense",
    "nonzero",
    "repeat_interleave",
    "masked_select",
    "check_errors",
    "unique",
)


class Costs(TorchDispatchMode):
    """Tallies what torch is asked to do. Views are free."""

    def __init__(self):
        super().__init__()
        self.operations = self.bytes = self.waits = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        name = operation.name()
        inputs, outputs = (
            [t for t in tree_leaves(x) if torch.is_tensor(t)] for x in ((args, kwargs), result)
        )
        masked = "index" in name and any(t.dtype == torch.bool for t in inputs[1:])
        self.waits += masked or any(word in name for word in _WAITING)
        if not operation.is_view:
            self.operations += 1
            # A gather reads as much as it writes, not its whole table.
            read = outputs + inputs[1:] if "index" in name else inputs
            self.bytes += sum(t.nbytes for t in read + outputs)
        return result


def count(function, signals, *args, **options):
    """Return the `Costs` of one call on a torch copy of `signals`."""
    signals = torch.asarray(np.array(signals))
    with Costs() as tally:
        function(signals, *args, **options)
    return tally


def costs(data, folder):
    """Print and return the costs of one block at 256 samples and 13 knots."""
    signals = data.windows(256, 1000)
    calls = {"omp": count(xpinv.omp, signals, 13)}
    for effort in ("fast", "normal", "best"):
        calls[f"approximate, {effort}"] = count(xpinv.approximate, signals, 13, effort=effort)
    rows = [
        [name, f"{c.operations:,}", f"{c.bytes / len(signals) / 1e6:.2f}", f"{c.waits}"]
        for name, c in calls.items()
    ]
    print("", markdown(["Call", "Operations", "MB per signal", "Waits"], rows), sep="\n")
    return rows
