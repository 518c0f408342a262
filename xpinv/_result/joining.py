"""Joining fits along the first axis of their batches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from .._arrays.gradients import is_differentiated
from .._arrays.namespaces import chunk_like, is_traced, namespace, working_beside
from .._inputs.arrays import require_same_place
from .._inputs.labels.base import Labels, Part, different_labels
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.labels.of_tables import TableLabels
from .._inputs.layout import Layout
from .._inputs.model import Model
from .._operators.sparse import Matrix, SparseDifferenceMatrix
from .._run.dask_results import join_members
from .._run.members import Members

Piece: TypeAlias = tuple[Members, Model]  # One of the fits.

_ROLES = {"b": "batch", "c": "channels", "s": "samples"}


def join(pieces: Sequence[Piece]) -> Piece:
    """Return the members and the model of all `pieces` together, if they agree."""
    _require_same_channels([model for _, model in pieces])
    pieces = [_as_batch(*piece) for piece in pieces]
    first_members, first_model = pieces[0]
    for number, (members, model) in enumerate(pieces[1:], start=1):
        name = f"fits[{number}]"
        near = "fits[0]", chunk_like(first_members["values"])
        require_same_place((name, chunk_like(members["values"])), near)
        _require_same(name, _traits(members, model), _traits(first_members, first_model))
        _require_same_model(name, model, first_model)

    labels = _joined_labels(pieces)
    is_pursuit = all(model.is_pursuit for _, model in pieces)
    is_one_type = all(model.pixel_type == first_model.pixel_type for _, model in pieces)
    pixel_type = first_model.pixel_type if is_one_type else None
    with working_beside(first_members["values"]):
        members = join_members([members for members, _ in pieces], first_model)
    return members, replace(
        first_model, labels=labels, is_pursuit=is_pursuit, pixel_type=pixel_type
    )


def _require_same_channels(models: Sequence[Model]) -> None:
    """Compare the tables whose columns are channels. Their batch has three axes, and no labels."""
    tables = [
        model.labels
        for model in models
        if model.layout.has_channels and isinstance(model.labels, PandasLabels | TableLabels)
    ]
    if any(labels != tables[0] for labels in tables):
        raise different_labels("their columns or their index")


def _as_batch(members: Members, model: Model) -> Piece:
    """Turn a single signal into a batch of one."""
    if "b" in model.layout.roles:
        return members, model
    members = {name: array[None, ...] for name, array in members.items()}
    if model.labels is None:
        return members, replace(model, layout=Layout("b" + model.layout.roles))
    labels, layout = model.labels.as_batch(model.layout)
    return members, replace(model, layout=layout, labels=labels)


def _traits(members: Members, model: Model) -> list[str]:
    """Describe what fits have to share to be joined."""
    values = members["values"]
    axes = ", ".join(_ROLES[role] for role in model.layout.roles)
    return [
        f"the grid {model.grid.shape}" if model.grid else f"{model.n} samples",
        f"operator={model.operator!r}",
        f"boundary={model.boundary!r}",
        f"constrained={model.constrained}",
        *([] if model.trend is None else model.trend.described()),
        f"the dtype {values.dtype}",
        f"the axes ({axes})",
        f"the shape {tuple(values.shape[1:-1])} after its first axis",
        "no labels" if model.labels is None else f"the labels of {model.labels.library}",
    ]


def _require_same(name: str, traits: list[str], of_first: list[str]) -> None:
    for trait, wanted in zip(traits, of_first, strict=True):
        if trait != wanted:
            raise ValueError(
                f"{name} has {trait}, but fits[0] has {wanted}. "
                "Fit all parts in the same way; only their knots may differ."
            )


def _require_same_model(name: str, model: Model, first: Model) -> None:
    if model.positions != first.positions:
        raise ValueError(
            f"{name} has another x or period than fits[0], and a batch shares those. concat joins "
            "signals, not stretches of one signal. Fit all parts with the same x."
        )
    if not _share_gradients(model, first):
        raise ValueError(
            f"{name} or fits[0] has a gradient by an x or a matrix of its own, and a batch has "
            "only one. Pass the very same x to all parts, or join the arrays that you need."
        )
    if not (_is_same(model.matrix, first.matrix) and _is_same(model.inverse, first.inverse)):
        raise ValueError(
            f"{name} has another matrix than fits[0], or comes from another function. "
            "Fit all parts in the same way, with one matrix."
        )


def _share_gradients(model: Model, first: Model) -> bool:
    """Whether no gradient is lost when the model of the `first` fit stands for both."""
    matrices = *model.dense_matrices.values(), *first.dense_matrices.values()
    if any(map(is_differentiated, matrices)):
        return False
    if model.positions is None or first.positions is None:
        return True
    return model.positions.learned is first.positions.learned


def _is_same(matrix: Matrix | None, other: Matrix | None) -> bool:
    if matrix is None or other is None:
        return matrix is other
    if isinstance(matrix, SparseDifferenceMatrix) or isinstance(other, SparseDifferenceMatrix):
        return type(matrix) is type(other) and bool(matrix == other)
    if matrix.ndim > 2 or other.ndim > 2:  # After `jax.vmap`, each signal has its own.
        return False
    if is_traced(matrix) or is_traced(other):
        return matrix is other
    with working_beside(matrix):
        return bool(namespace(matrix).all(matrix == other))


def _joined_labels(pieces: Sequence[Piece]) -> Labels | None:
    _, first = pieces[0]
    if first.labels is None:
        return None
    parts = [Part(model.labels, members["n_knots"].shape[0]) for members, model in pieces]
    return first.labels.joined(parts, first.layout.roles.index("b"))
