"""The options that the commands share, and the arguments that they stand for."""

import contextlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._arrays.backends import wished_backend
from .._io.tables.hints import Hints

# A GPU first has to compile some hundred kernels. One core fits this many samples in a few seconds,
# so with --backend auto nothing smaller leaves the CPU.
_LEAST_FOR_A_GPU = 10**7


@dataclass(frozen=True)
class Setting:
    """The input, the output and the model."""

    file: str
    output: Path | None
    hints: Hints
    axis: int | None
    backend: str
    operator: str = "laplace"
    boundary: str = "neumann"
    period: str | None = None

    def keywords(self, signals: Any, x: Any, axis: int) -> dict[str, Any]:
        """Return the arguments of a fitting function. `x` is a pandas index, or None."""
        has_times = x is not None and x.dtype.kind in "mM"
        if x is not None and not has_times:  # Times stay an index, which keeps their zone.
            x = x.to_numpy(copy=True)
        return {
            "signals": signals,
            "x": x,
            "period": self._read_period(has_times),
            "operator": self.operator,
            "boundary": self.boundary,
            "axis": axis,
            "backend": self.backend_for(signals),
        }

    def backend_for(self, signals: Any) -> str:
        """Return the name of the back end that is to work on an array."""
        is_small = signals.size < _LEAST_FOR_A_GPU
        return (
            "numpy"
            if self.backend == "auto" and not wished_backend() and is_small
            else self.backend
        )

    def options_for_signals(self) -> list[str]:
        """Return those of the given options that mean nothing for a picture."""
        given = [name for name in ("axis", "period") if getattr(self, name) is not None]
        defaults = asdict(Hints())
        given += [name for name, value in asdict(self.hints).items() if value != defaults[name]]
        return ["--" + name.replace("_", "-") for name in given]

    def _read_period(self, has_times: bool) -> Any:
        import pandas as pd

        if self.period is None:
            return None
        with contextlib.suppress(ValueError):
            return float(self.period)
        if has_times:
            with contextlib.suppress(ValueError):
                return pd.Timedelta(self.period)
        raise ValueError(f"--period {self.period} is no length. Give a number, or 24h for times.")


def number_or_text(length: str | None) -> float | str | None:
    """Return a length as a number if it is one. The library reads a text like 1h itself."""
    if length is None:
        return None
    try:
        return float(length)
    except ValueError:
        return length
