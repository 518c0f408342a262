"""The file format of a fit, described in docs/file-format.md."""

import dataclasses
import json
import os
from typing import Any

import numpy as np

from .._arrays.namespaces import working_on
from .._arrays.types import Array
from .._extras import MissingExtraError
from .._inputs.labels import Labels
from .._inputs.layout import Layout
from .._inputs.model import Model
from .._inputs.options import integer
from .._inputs.read_positions import read_positions
from .._operators.differences import BOUNDARIES, OPERATORS
from .._result.approximation import Approximation
from . import stored_labels
from .files import TooLargeError, read_arrays, replacing

FORMAT = 1
MAX_BYTES = 1 << 32
MAX_SAMPLES = 1 << 32
_MEMBERS = ("knots", "values", "n_knots", "rmse", "max_error", "converged", "source")


def write(approx: Approximation, path: str | os.PathLike[str]) -> None:
    """Save a result whose arrays are NumPy's."""
    model = approx._model
    arrays: dict[str, Array] = dict(
        zip(_MEMBERS, map(np.asarray, approx._arrays().values()), strict=True)
    )
    for name in ("knots", "n_knots"):
        arrays[name] = arrays[name].astype(np.min_scalar_type(model.n))
    header: dict[str, Any] = {
        "n": model.n,
        "operator": model.operator,
        "boundary": model.boundary,
        "constrained": model.constrained,
        "axes": model.layout.roles,
        "x": None,
        "labels": None,
    }
    if positions := model.positions:
        header["x"] = stored_labels.pack_sequence(positions.given, "x", arrays) | {
            "even": positions.uneven is None,
            "period": positions.period,
            "timezone": stored_labels.pack_zone(positions.timezone),
        }
    if labels := model.labels:
        axes = [
            stored_labels.pack_index(a, f"labels_{i}", arrays) for i, a in enumerate(labels.axes)
        ]
        header["labels"] = {"axes": axes, "name": stored_labels.pack_label(labels.name)}
    with replacing(path) as file:
        np.savez_compressed(file, xpinv_format=FORMAT, header=json.dumps(header), **arrays)


def load(path: str | os.PathLike[str], *, max_bytes: int = MAX_BYTES) -> Approximation:
    """Read a fit that `Approximation.save` wrote. Its arrays are NumPy's.

    Nothing is unpickled, and sizes are checked before anything is allocated: the arrays may
    take `max_bytes` in all, 4 GiB by default, and a signal may have 2³² samples.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, is too large or needs a newer xpinv.

    Examples
    --------
    >>> xpinv.approximate([0, 1, 2, 1, 0], 3).save("fit.npz")
    >>> xpinv.load("fit.npz").reconstruct()
    array([0., 1., 2., 1., 0.])
    """
    name, max_bytes = repr(os.fspath(path)), integer("max_bytes", max_bytes, least=0)
    with open(path, "rb") as file:
        try:
            arrays = read_arrays(file, max_bytes)
            if "xpinv_format" not in arrays:
                raise ValueError("it has no xpinv_format entry, so something else wrote it")
            version = integer("xpinv_format", arrays["xpinv_format"], least=1)
            if version <= FORMAT:
                with working_on(np, None):
                    return _from_arrays(arrays)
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


def _expect(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"it is inconsistent in {what}")


def _from_arrays(arrays: dict[str, Array]) -> Approximation:
    header = json.loads(arrays["header"].item())
    n, roles = integer("n", header["n"], least=1), header["axes"]
    _expect(n <= MAX_SAMPLES, f"n, which is past the limit of {MAX_SAMPLES:,} samples")
    _expect(header["operator"] in OPERATORS and header["boundary"] in BOUNDARIES, "its operator")
    _expect(isinstance(roles, str) and roles.replace("b", "") in ("s", "cs", "sc"), "its axes")
    _expect(isinstance(header["constrained"], bool), "its constraint")

    knots, values, count, rmse, worst, converged, source = (arrays[name] for name in _MEMBERS)
    batch, slots = knots.shape[:-1], knots.shape[-1]
    channels = values.shape[-2:-1] if "c" in roles else ()
    _expect(len(batch) == roles.count("b") and 0 < slots <= n, "the shape of knots")
    _expect(values.shape == (*batch, *channels, slots) and 0 not in channels, "the shape of values")
    _expect(all(arrays[name].shape == batch for name in _MEMBERS[2:]), "the shapes of its arrays")
    _expect(knots.dtype.kind in "iu" and count.dtype.kind in "iu", "the type of knots")
    _expect(all(a.dtype.char in "fd" for a in (values, rmse, worst, source)), "the type of values")
    _expect(converged.dtype == bool, "the type of converged")
    knots, count = knots.astype(np.int64), count.astype(np.int64)
    _expect(np.all((knots >= 0) & (knots < n)), "the range of knots")
    _expect(np.all((count >= 0) & (count <= slots)), "n_knots")

    positions = labels = None
    if x := header["x"]:
        given = stored_labels.unpack_sequence(x, arrays)
        periodic = header["boundary"] == "periodic"
        positions = read_positions(
            given, x["period"], n, periodic, ("the fit", values), bool(x["even"])
        )
        assert positions is not None
        positions = dataclasses.replace(
            positions, timezone=stored_labels.unpack_zone(x["timezone"])
        )
    if entry := header["labels"]:
        sizes = {"s": (n,), "c": channels, "b": batch}
        _expect(len(entry["axes"]) == len(roles) <= 2, "its labels")
        axes = [
            stored_labels.unpack_index(a, arrays, sizes[r][0])
            for a, r in zip(entry["axes"], roles, strict=True)
        ]
        labels = Labels(tuple(axes), stored_labels.unpack_label(entry["name"]))
    layout = Layout(roles)
    model = Model(
        n,
        header["operator"],
        header["boundary"],
        layout,
        positions,
        header["constrained"],
        labels=labels,
    )
    steps, used = np.diff(model.sorted_index(knots)), np.arange(1, slots) < count[..., None]
    _expect(np.all(np.where(used, steps > 0, steps == 0)), "the order of knots")
    return Approximation(knots, values, count, rmse, worst, converged, source.astype(float), model)
