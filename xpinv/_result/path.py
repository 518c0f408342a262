"""`PursuitPath`, the result of `omp_path`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from .._arrays.types import AnyArray
from .._inputs.model import Model
from .._io.files import File
from .._run.members import OF_A_PATH, Members
from .approximation import Approximation, as_result
from .plotting import draw_errors
from .pytree import register_as_pytree
from .summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PursuitPath:
    """The steps of the pursuit, for each signal of a batch. Make one with `omp_path`.

    It is immutable, can be pickled, and indexes along its batch axes, written ``...`` below. The
    arrays are on the back end and the device of the input. Entry j is for step j + 1, and a signal
    that is matched early repeats its last entries.
    """

    _whole: Approximation  # the last fit, with the steps among its members

    def __post_init__(self) -> None:
        if not self._whole._needs_a_step:  # Else `torch.compile` may be reading these lines.
            register_as_pytree(type(self), self._of, self._whole.values)

    @classmethod
    def _of(cls, members: Members, model: Model) -> Self:
        return cls(as_result(members, model))

    @property
    def _members(self) -> Members:
        return self._whole._members

    @property
    def _model(self) -> Model:
        return self._whole._model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._members, self._model)

    @property
    def picks(self) -> AnyArray:
        """(..., k) the sample that each step picked. A constant signal has none, and holds 0."""
        return self._members["picks"]

    @property
    def rmse(self) -> AnyArray:
        """(..., k) the error after each step, with all coefficients refitted."""
        return self._members["path_rmse"]

    @property
    def n_knots(self) -> AnyArray:
        """(...) the steps that each signal took."""
        return self._whole.n_knots

    @property
    def fit(self) -> Approximation:
        """The fit after the last step, as `omp` gives it."""
        members = {name: array for name, array in self._members.items() if name not in OF_A_PATH}
        return as_result(members, replace(self._model, has_path=False))

    def reconstruct(self) -> AnyArray:
        """Return the last fit at every sample, shaped and labelled like the input."""
        return self._whole.reconstruct()

    def plot(self, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the error against the number of knots, and return the matplotlib axes.

        Of a large batch, the first 12 signals are drawn. Index it to choose others. `label` names
        the path in the legend.
        """
        return draw_errors(self.rmse, self._model, ax, label)

    def save(self, path: File) -> None:
        """Write the steps and the last fit to an ``.npz`` file, as `Approximation.save` does."""
        self._whole.save(path)

    def to(self, backend: str, device: Any = None) -> Self:
        """Return the path on another back end or device, as `Approximation.to` does."""
        return type(self)(self._whole.to(backend, device))

    def compute(self) -> Self:
        """Return a lazy result computed, with each chunk searched once; any other as it is."""
        return type(self)(self._whole.compute())

    def __len__(self) -> int:
        if self.picks.ndim == 1:
            raise TypeError("This PursuitPath holds one signal, so it has no len(). See n_knots.")
        return len(self._whole)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self._whole[key])

    def __repr__(self) -> str:
        return f"PursuitPath({summarise(self._members, self._model)})"
