"""Checking `operator` and `boundary`. The operator is a name, an operator object or a matrix."""

from typing import Any, Literal, TypeAlias

from .._arrays.sparse import is_sparse
from .._arrays.types import Array
from .._operators.differences import BOUNDARIES, OPERATORS, NamedOperator
from .._operators.matrices import checked_difference_matrix
from .arrays import real_array
from .layout import Layout
from .model import Model
from .options import choice
from .read_sparse import read_sparse

# What a function does with a matrix as its operator.
MatrixUse: TypeAlias = Literal["refuse", "solve", "invert"]

# Splines along one axis have a third kind of end, which the paper's operators lack.
BOUNDARIES_IN_1D = (*BOUNDARIES, "free")


def read_operator(
    operator: Any, boundary: str | None, n: int, layout: Layout, near: Array, matrix_use: MatrixUse
) -> Model:
    """Return the model for signals of n samples, which are on the device of `near`."""
    if boundary is not None:
        choice("boundary", boundary, BOUNDARIES_IN_1D)

    if isinstance(operator, NamedOperator):
        if isinstance(operator.n, tuple):
            raise ValueError(
                f"operator={operator!r} is for a grid, but axis names one axis. Pass "
                f"{len(operator.n)} axes, or leave axis out for the last ones."
            )
        if boundary == "free":
            raise ValueError(
                f"boundary='free' conflicts with operator={operator!r}, as the difference "
                f"operators have no free form. Pass operator={operator.name!r}."
            )
        if boundary not in (None, operator.boundary):
            raise ValueError(
                f"boundary={boundary!r} conflicts with operator={operator!r}. Leave boundary out."
            )
        _require_size(operator.n, n)
        return Model(n, operator.name, operator.boundary, layout)

    if hasattr(operator, "column_norms"):
        raise TypeError(f"operator is {operator!r}, a pseudo-inverse. Pass its .operator instead.")

    is_matrix = not isinstance(operator, str) and (
        hasattr(operator, "ndim") or type(operator) is list
    )
    if not is_matrix:
        return Model(n, choice("operator", operator, OPERATORS), boundary or "neumann", layout)

    if matrix_use == "refuse":
        raise TypeError(
            "operator is a matrix, which only omp, omp_path, fit_values and inpaint take. "
            "Pass 'laplace', 'biharmonic' or a DifferenceOperator."
        )
    if boundary is not None:
        raise ValueError(f"boundary={boundary!r} means nothing to a matrix operator. Leave it out.")
    if is_sparse(operator):
        sparse = read_sparse("operator", operator)
        _require_size(sparse.n, n)
        return Model(n, "matrix", None, layout, matrix=sparse)
    matrix = real_array("operator", operator, ("signals", near))
    if matrix.ndim != 2:
        raise ValueError(f"operator has shape {tuple(matrix.shape)}. Pass one ({n}, {n}) matrix.")
    matrix = checked_difference_matrix("operator", matrix, for_inverting=matrix_use == "invert")
    _require_size(matrix.shape[0], n)
    return Model(n, "matrix", None, layout, matrix=matrix)


def refuse_free_ends(boundary: Any, function: str) -> None:
    """Refuse free ends in a `function` that needs one of the paper's operators."""
    if boundary == "free":
        raise ValueError(
            f"boundary='free' is not for {function}, as the paper's operators have no such form. "
            "Pass 'neumann' or 'periodic', or give free ends to approximate, fit_values or inpaint."
        )


def _require_size(size: int, n: int) -> None:
    if size != n:
        raise ValueError(
            f"operator is for {size} samples, but signals has {n} along its axis. "
            "Match the two, or set axis if the samples run along another one."
        )
