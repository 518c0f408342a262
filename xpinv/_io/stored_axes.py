"""The positions and the labels of a model as entries of a header. Both file formats have them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.transfers import download
from .._arrays.types import HostArray
from .._inputs.model import Model
from .._inputs.positions import Positions
from .._inputs.read_positions import read_positions, read_repeating_positions
from . import stored_indexes
from .stored_labels import pack_labels, unpack_labels


def pack_axes(model: Model, arrays: dict[str, HostArray]) -> dict[str, Any]:
    """Return the entries "x" and "labels", and put their numbers into the empty `arrays`.

    The positions go first, so that an index with the same numbers refers to those.
    """
    x = None if model.positions is None else _pack_positions(model.positions, arrays)
    labels = None if model.labels is None else pack_labels(model.labels, arrays)
    return {"x": x, "labels": labels}


def unpack_axes(
    model: Model, header: dict[str, Any], arrays: dict[str, HostArray], shape: list[int]
) -> Model:
    """Return `model` with the positions and the labels of an input that had this `shape`."""
    if header.get("x"):
        model = replace(model, positions=_unpack_positions(header["x"], arrays, model))
    if header.get("labels"):
        model = replace(model, labels=unpack_labels(header["labels"], arrays, shape))
    return model


def as_read_back(model: Model) -> Model:
    """Return the model on the host, with the very positions that a reader will compute."""
    if model.positions is None:
        return model
    arrays: dict[str, HostArray] = {}
    entry = _pack_positions(model.positions, arrays)
    return replace(model, positions=_unpack_positions(entry, arrays, model))


def _pack_positions(positions: Positions, arrays: dict[str, HostArray]) -> dict[str, Any]:
    return stored_indexes.pack_sequence(download(positions.given), "x", arrays) | {
        "even": positions.uneven is None,
        "period": positions.period,
        "timezone": stored_indexes.pack_zone(positions.timezone),
    }


def _unpack_positions(
    entry: dict[str, Any], arrays: dict[str, HostArray], model: Model
) -> Positions:
    x = stored_indexes.unpack_sequence(entry, arrays)
    periodic = model.boundary == "periodic"
    on_the_host: HostArray = np.empty(0)
    near = "the fit", on_the_host
    if model.trend:
        positions = read_repeating_positions(x, model.n, near)
    else:
        positions = read_positions(x, entry["period"], model.n, periodic, near, bool(entry["even"]))
    assert positions is not None
    return replace(positions, timezone=stored_indexes.unpack_zone(entry["timezone"]))
