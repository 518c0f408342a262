"""The file format of a fit, described in docs/file-format.md."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.types import HostArray
from .._inputs.layout import Layout
from .._inputs.model import WHITE, Model
from .._inputs.options import integer
from .._inputs.read_grid import grid_model
from .._inputs.read_operator import BOUNDARIES_IN_1D
from .._operators.differences import OPERATORS
from .._run.members import OF_A_PATH, Members
from .compressed.blob import read_content
from .compressed.envelope import SIGNATURE
from .files import (
    File,
    NewerFormatError,
    TooLargeError,
    expect,
    explaining_damage,
    for_reading,
    for_writing,
    read_arrays,
)
from .stored_axes import pack_axes, unpack_axes
from .stored_trend import pack_trend, unpack_trend, unpack_trend_members

FORMAT = 5
MAX_BYTES = 1 << 32
MAX_SAMPLES = 1 << 32
_ONE_PER_SIGNAL = ("n_knots", "rmse", "max_error", "converged", "source")
_MEMBERS = ("knots", "values", *_ONE_PER_SIGNAL)


def write_fit(members: Members, model: Model, path: File) -> None:
    """Save a fit whose arrays are NumPy's."""
    stored = [name for name in (*_MEMBERS, *OF_A_PATH, "weights") if name in members]
    arrays: dict[str, Any] = {name: np.asarray(members[name]) for name in stored}
    for name in stored:
        if arrays[name].dtype.kind == "i":  # It holds indices of samples, or counts them.
            arrays[name] = arrays[name].astype(np.min_scalar_type(model.n))
    of_axes: dict[str, HostArray] = {}
    header: dict[str, Any] = {
        "n": model.n,
        "operator": model.operator,
        "boundary": model.boundary,
        "constrained": model.constrained,
        "pursuit": model.is_pursuit,
        "axes": model.layout.roles,
        **pack_axes(model, of_axes),
    }
    arrays |= of_axes
    # A fit that needs nothing newer stays open to older versions of xpinv.
    version = 2 if "kind" in (header["labels"] or {}) else 1
    if model.grid:
        header |= {"grid": model.grid.shape, "pixel_type": model.pixel_type}
        version = 3
    if model.space.free:
        version = 4
    if model.trend:
        header["trend"] = pack_trend(model.trend)
        version = 5
    with for_writing(path) as file:
        np.savez_compressed(file, xpinv_format=version, header=json.dumps(header), **arrays)


def read_fit(path: File | bytes, max_bytes: int) -> tuple[Members, Model]:
    """Undo `write_fit`, for a file that cannot be trusted. It may hold compressed signals too."""
    with (
        for_reading(path) as (file, name),
        explaining_damage(name, "fit", "a file from Approximation.save or from compress"),
    ):
        is_compressed = file.read(len(SIGNATURE)) == SIGNATURE
        if is_compressed:
            if file.seek(0, os.SEEK_END) > max_bytes:
                raise TooLargeError(f"has more than {max_bytes:,} bytes")
            file.seek(0)
            content = read_content(memoryview(file.read()), max_bytes)
            return content.members(max_bytes), content.model

        arrays = read_arrays(file, max_bytes)
        if "xpinv_format" not in arrays:
            raise ValueError("it has no xpinv_format entry, so something else wrote it")
        version = integer("xpinv_format", arrays["xpinv_format"], least=1)
        if version > FORMAT:
            raise NewerFormatError(version, FORMAT)
        return _unpack(arrays)


def _unpack(arrays: dict[str, HostArray]) -> tuple[Members, Model]:
    header = json.loads(arrays["header"].item())
    model = _unpack_model(header)
    if "trend" in header:
        model = replace(model, trend=unpack_trend(header["trend"], model))
        members = unpack_trend_members(arrays, model)
        return dict(members), unpack_axes(model, header, arrays, _shape_of_input(members, model))

    members = _unpack_members(arrays, model)
    model = unpack_axes(model, header, arrays, _shape_of_input(members, model))

    steps = np.diff(np.asarray(model.sorted_index(members["knots"])))
    is_used = np.arange(1, members["knots"].shape[-1]) < members["n_knots"][..., None]
    expect(np.all(np.where(is_used, steps > 0, steps == 0)), "the order of knots")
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
    expect(picks.shape == rmse.shape == knots.shape, "the shapes of its path")
    expect(picks.dtype.kind in "iu" and rmse.dtype.char in "fd", "the types of its path")
    is_used = np.arange(knots.shape[-1]) < members["n_knots"][..., None]
    expect(np.all(np.sort(np.where(is_used, picks, knots[..., -1:])) == knots), "its picks")
    return {"picks": picks.astype(np.int64), "path_rmse": rmse}


def _unpack_model(header: dict[str, Any]) -> Model:
    n = integer("n", header["n"], least=1)
    roles = header["axes"]
    expect(n <= MAX_SAMPLES, f"n, which is past the limit of {MAX_SAMPLES:,} samples")
    expect(header["operator"] in OPERATORS, "its operator")
    shape = header.get("grid", [n])
    expect(isinstance(roles, str) and roles.count("c") <= 1, "its axes")
    expect(roles.replace("b", "").replace("c", "") == "s" * len(shape), "its axes")
    expect(isinstance(header["constrained"], bool), "its constraint")
    if "grid" in header:
        model = grid_model(header["operator"], shape, header["boundary"], Layout(roles))
        expect(model.n == n and not header["x"], "its grid")
        expect(header["pixel_type"] in (None, *WHITE), "the type of its pixels")
        model = replace(model, pixel_type=header["pixel_type"])
    else:
        expect(header["boundary"] in BOUNDARIES_IN_1D, "its operator")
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
    expect(len(batch) == batch_axes and 0 < slots <= model.n, "the shape of knots")
    expect(values_shape == (*batch, *channels, slots) and 0 not in channels, "the shape of values")
    for name in _ONE_PER_SIGNAL:
        own_axes = channels if name == "source" and model.grid else ()
        expect(members[name].shape == (*batch, *own_axes), "the shapes of its arrays")

    for name in ("knots", "n_knots"):
        expect(members[name].dtype.kind in "iu", "the type of knots")
        members[name] = members[name].astype(np.int64)
    for name in ("values", "rmse", "max_error", "source"):
        expect(members[name].dtype.char in "fd", "the type of values")
    expect(members["converged"].dtype == bool, "the type of converged")
    members["source"] = members["source"].astype(float)

    expect(np.all((members["knots"] >= 0) & (members["knots"] < model.n)), "the range of knots")
    expect(np.all((members["n_knots"] >= 0) & (members["n_knots"] <= slots)), "n_knots")
    return members


def _shape_of_input(members: dict[str, HostArray], model: Model) -> list[int]:
    *batch, _ = members["knots"].shape
    channels = members["values"].shape[len(batch)]
    return list(model.layout.input_shape(batch, channels, model.sample_shape))
