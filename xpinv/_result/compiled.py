"""The model of a fit that is made inside a graph of torch; see `_run/torch_steps.py`.

Reading a model takes the values of x, which a graph does not have yet. So such a fit keeps the
arguments of its call instead. Each of its methods is a step of its own, and reads them as it runs.
"""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._arrays.types import AnyArray
from .._inputs.model import Model
from .._inputs.read_problem import read_problem
from .._run.pursuit import pursuit_model
from .._run.torch_steps import passes_through_steps

_OF_THE_MODEL = ("operator", "boundary", "axis", "channel_axis", "x", "period")


@passes_through_steps
@dataclass(frozen=True, eq=False)
class UnreadModel:
    """The arguments from which a `Model` follows."""

    function: str  # "approximate", "fit_values", "omp" or "omp_path"
    signals: AnyArray  # Only their shape and their device matter.
    keywords: dict[str, Any]
    constrained: bool

    @classmethod
    def of_call(cls, function: str, signals: AnyArray, keywords: dict[str, Any]) -> "UnreadModel":
        """Keep what is needed of one call. The fit must not change when a learned x does."""
        kept = {name: _copied(keywords[name]) for name in _OF_THE_MODEL if name in keywords}
        return cls(function, signals.detach(), kept, keywords.get("constrained", False))

    @cached_property
    def model(self) -> Model:
        """The model, read on first use. `torch.compile` must not follow us there."""
        return sys.modules["torch"].compiler.disable(self._read)()

    def _read(self) -> Model:
        if self.function in ("approximate", "fit_values"):
            return read_problem(self.signals, **self.keywords, matrix_use="solve").model
        problem = read_problem(self.signals, **self.keywords, matrix_use="invert")
        return pursuit_model(problem, self.constrained, is_path=self.function == "omp_path")


def _copied(argument: Any) -> Any:
    return argument.clone() if isinstance(argument, sys.modules["torch"].Tensor) else argument
