"""The file format of a fit, described in docs/file-format.md."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.namespaces import working_on_the_host
from .._arrays.types import HostArray
from .._extras import MissingExtraError
from .._inputs.layout import Layout
from .._inputs.model import WHITE, Model
from .._inputs.options import integer
from .._inputs.positions import Positions
from .._inputs.read_grid import grid_model
from .._inputs.read_positions import read_positions
from .._operators.differences import BOUNDARIES, OPERATORS
from .._run.members import OF_A_PATH, Members
from . import stored_indexes
from .files import TooLargeError, read_arrays, replacing
from .stored_labels import pack_labels, unpack_labels

FORMAT = 3
MAX_BYTES = 1 << 32
MAX_SAMPLES = 1 << 32
_ONE_PER_SIGNAL = ("n_knots", "rmse", "max_error", "converged", "source")
_MEMBERS = ("knots", "values", *_ONE_PER_SIGNAL)


def write_fit(members: Members, model: Model, path: str | os.PathLike[str]) -> None:
    """Save a fit whose arrays are NumPy's."""
    arrays: dict[str, Any] = {name: np.asarray(members[name]) for name in _MEMBERS}
    if model.has_path:
        arrays |= {name: np.asarray(members[name]) for name in OF_A_PATH}
    for name in arrays.keys() & {"knots", "n_knots", "picks"}:
        arrays[name] = arrays[name].astype(np.min_scalar_type(model.n))
    labels = None if model.labels is None else pack_labels(model.labels, arrays)
    header = {
        "n": model.n,
        "operator": model.operator,
        "boundary": model.boundary,
        "constrained": model.constrained,
        "pursuit": model.is_pursuit,
        "axes": model.layout.roles,
        "x": None if model.positions is None else _pack_positions(model.positions, arrays),
        "labels": labels,
    }
    # A fit that needs nothing newer stays open to older versions of xpinv.
    version = 2 if labels and "kind" in labels else 1
    if model.grid:
        header |= {"grid": model.grid.shape, "pixel_type": model.pixel_type}
        version = 3
    with replacing(path) as file:
        np.savez_compressed(file, xpinv_format=version, header=json.dumps(header), **arrays)


def read_fit(path: str | os.PathLike[str], max_bytes: int) -> tuple[Members, Model]:
    """Undo `write_fit`, for a file that cannot be trusted."""
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            arrays = read_arrays(file, max_bytes)
            if "xpinv_format" not in arrays:
                raise ValueError("it has no xpinv_format entry, so something else wrote it")
            version = integer("xpinv_format", arrays["xpinv_format"], least=1)
            if version <= FORMAT:
                with working_on_the_host():
                    return _unpack(arrays)
        except TooLargeError as error:
            raise ValueError(f"{name} {error}. If you trust it, raise max_bytes.") from None
        except (MissingExtraError, MemoryError):
            raise
        except Exception as error:  # Damage shows as anything from zlib.error to KeyError.
            cause = f"{error} is missing" if type(error) is KeyError else str(error).rstrip(".")
            raise ValueError(
                f"{name} is not a whole xpinv fit: {cause or 'it ends early'}. "
                "Pass a file from Approximation.save, or restore this one from a copy."
            ) from error
    raise ValueError(
        f"{name} has format {version}, newer than the {FORMAT} that this xpinv reads. Upgrade it."
    )


def _pack_positions(positions: Positions, arrays: dict[str, HostArray]) -> dict[str, Any]:
    return stored_indexes.pack_sequence(np.asarray(positions.given), "x", arrays) | {
        "even": positions.uneven is None,
        "period": positions.period,
        "timezone": stored_indexes.pack_zone(positions.timezone),
    }


def _unpack(arrays: dict[str, HostArray]) -> tuple[Members, Model]:
    header = json.loads(arrays["header"].item())
    model = _unpack_model(header)
    members = _unpack_members(arrays, model)
    if header["x"]:
        model = replace(model, positions=_unpack_positions(header["x"], arrays, model))
    if header["labels"]:
        labels = unpack_labels(header["labels"], arrays, _shape_of_input(members, model))
        model = replace(model, labels=labels)

    steps = np.diff(np.asarray(model.sorted_index(members["knots"])))
    is_used = np.arange(1, members["knots"].shape[-1]) < members["n_knots"][..., None]
    _expect(np.all(np.where(is_used, steps > 0, steps == 0)), "the order of knots")
    if "picks" in arrays and not model.grid:
        members |= _unpack_path(arrays, members)
        model = replace(model, has_path=True)
    return dict(members), model


def _unpack_path(
    arrays: dict[str, HostArray], members: dict[str, HostArray]
) -> dict[str, HostArray]:
    picks = arrays["picks"]
    rmse = arrays["path_rmse"]
    knots = members["knots"]
    _expect(picks.shape == rmse.shape == knots.shape, "the shapes of its path")
    _expect(picks.dtype.kind in "iu" and rmse.dtype.char in "fd", "the types of its path")
    is_used = np.arange(knots.shape[-1]) < members["n_knots"][..., None]
    _expect(np.all(np.sort(np.where(is_used, picks, knots[..., -1:])) == knots), "its picks")
    return {"picks": picks.astype(np.int64), "path_rmse": rmse}


def _unpack_model(header: dict[str, Any]) -> Model:
    n = integer("n", header["n"], least=1)
    roles = header["axes"]
    _expect(n <= MAX_SAMPLES, f"n, which is past the limit of {MAX_SAMPLES:,} samples")
    _expect(header["operator"] in OPERATORS, "its operator")
    shape = header.get("grid", [n])
    _expect(isinstance(roles, str) and roles.count("c") <= 1, "its axes")
    _expect(roles.replace("b", "").replace("c", "") == "s" * len(shape), "its axes")
    _expect(isinstance(header["constrained"], bool), "its constraint")
    if "grid" in header:
        model = grid_model(header["operator"], shape, header["boundary"], Layout(roles))
        _expect(model.n == n and not header["x"], "its grid")
        _expect(header["pixel_type"] in (None, *WHITE), "the type of its pixels")
        model = replace(model, pixel_type=header["pixel_type"])
    else:
        _expect(header["boundary"] in BOUNDARIES, "its operator")
        model = Model(n, header["operator"], header["boundary"], Layout(roles))
    is_pursuit = bool(header.get("pursuit", not header["constrained"]))
    return replace(model, constrained=header["constrained"], is_pursuit=is_pursuit)


def _unpack_members(arrays: dict[str, HostArray], model: Model) -> dict[str, HostArray]:
    members = {name: arrays[name] for name in _MEMBERS}
    batch = members["knots"].shape[:-1]
    slots = members["knots"].shape[-1]
    values_shape = members["values"].shape
    channels = values_shape[-2:-1] if model.layout.has_channels else ()
    batch_axes = model.layout.roles.count("b")
    _expect(len(batch) == batch_axes and 0 < slots <= model.n, "the shape of knots")
    _expect(values_shape == (*batch, *channels, slots) and 0 not in channels, "the shape of values")
    for name in _ONE_PER_SIGNAL:
        own_axes = channels if name == "source" and model.grid else ()
        _expect(members[name].shape == (*batch, *own_axes), "the shapes of its arrays")

    for name in ("knots", "n_knots"):
        _expect(members[name].dtype.kind in "iu", "the type of knots")
        members[name] = members[name].astype(np.int64)
    for name in ("values", "rmse", "max_error", "source"):
        _expect(members[name].dtype.char in "fd", "the type of values")
    _expect(members["converged"].dtype == bool, "the type of converged")
    members["source"] = members["source"].astype(float)

    _expect(np.all((members["knots"] >= 0) & (members["knots"] < model.n)), "the range of knots")
    _expect(np.all((members["n_knots"] >= 0) & (members["n_knots"] <= slots)), "n_knots")
    return members


def _unpack_positions(
    entry: dict[str, Any], arrays: dict[str, HostArray], model: Model
) -> Positions:
    x = stored_indexes.unpack_sequence(entry, arrays)
    periodic = model.boundary == "periodic"
    near = "the fit", arrays["values"]
    positions = read_positions(x, entry["period"], model.n, periodic, near, bool(entry["even"]))
    assert positions is not None
    return replace(positions, timezone=stored_indexes.unpack_zone(entry["timezone"]))


def _shape_of_input(members: dict[str, HostArray], model: Model) -> list[int]:
    *batch, _ = members["knots"].shape
    channels = members["values"].shape[len(batch)]
    samples = list(model.grid.shape) if model.grid else [model.n]
    sizes = {"b": batch, "c": [channels], "s": samples}
    return [sizes[role].pop(0) for role in model.layout.roles]


def _expect(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"it is inconsistent in {what}")
